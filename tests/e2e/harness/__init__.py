"""Runs real tombship processes on loopback, joined by links that a test can break.

A test takes the fixture `lab`, or `site` for one running node:

    def test_a_delete_crosses_once_the_link_heals(lab):
        east, west = lab.mesh("east", "west")
        east.redis.set("k", "v")
        eventually(lambda: west.redis.get("k"), b"v")

        east.links["west"].cut()
        east.redis.delete("k")
        east.links["west"].heal()
        eventually(lambda: west.redis.get("k"), None)
"""

from .lab import Lab
from .link import Link
from .site import Response, Site, basic_login, record_path
from .waiting import eventually, stays

__all__ = ["Lab", "Link", "Response", "Site", "basic_login", "eventually", "record_path", "stays"]
