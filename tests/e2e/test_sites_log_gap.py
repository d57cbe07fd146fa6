"""The digest log does not answer for changes that a start left out of it."""

from harness import eventually
from harness.streams import all_hold, share, some_records


def test_a_restored_destination_gets_what_was_shipped_before_two_restarts(lab):
    east, west = lab.site("east"), lab.site("west")
    east.config["digest-log"] = {"size": "1MiB"}
    lab.link(east, west)
    lab.start(east, west)
    early, middle = some_records("early"), some_records("middle")
    late = some_records("late", 5000)

    share(early, east, west)
    west.stop()
    backup = west.copy_data()
    share(middle, east, west.start())
    west.stop()

    east.restart().write(late)
    eventually(lambda: list(east.data_dir.rglob("*.block")))
    east.restart()

    west.put_back(backup)
    all_hold(early | middle | late, west.start())
