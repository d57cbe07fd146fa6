"""librdkafka's mock cluster, for the errors that a real broker cannot be made to give."""

import ctypes
from ctypes import c_char_p, c_int, c_int16, c_size_t, c_void_p

from confluent_kafka.admin import AdminClient

from .kafka import QUIET, Kafka

PRODUCE_REQUEST = 0
SIGNATURES = {
    "conf_new": (c_void_p,),
    "conf_set_log_cb": (None, c_void_p, c_void_p),
    "new": (c_void_p, c_int, c_void_p, c_char_p, c_size_t),
    "destroy": (None, c_void_p),
    "mock_cluster_new": (c_void_p, c_void_p, c_int),
    "mock_cluster_destroy": (None, c_void_p),
    "mock_cluster_bootstraps": (c_char_p, c_void_p),
    "mock_topic_create": (c_int, c_void_p, c_char_p, c_int, c_int),
    "mock_push_request_errors_array": (None, c_void_p, c_int16, c_size_t, c_void_p),
    "mock_clear_request_errors": (None, c_void_p, c_int16),
}


class MockKafka(Kafka):
    def __init__(self, topic: str) -> None:
        self._library = ctypes.CDLL("librdkafka.so.1")
        settings = self._call("conf_new")
        self._call("conf_set_log_cb", settings, None)
        self._handle = self._call("new", 0, settings, None, 0)
        self._cluster = self._call("mock_cluster_new", self._handle, 1)
        self._call("mock_topic_create", self._cluster, topic.encode(), 2, 1)

        self.address = self._call("mock_cluster_bootstraps", self._cluster).decode()
        self.admin = AdminClient({"bootstrap.servers": self.address, **QUIET})

    def _call(self, name: str, *arguments: object):
        function = getattr(self._library, f"rd_kafka_{name}")
        function.restype, *function.argtypes = SIGNATURES[name]
        return function(*arguments)

    def fail_produce_requests(self, codes: list[int]) -> None:
        """The next requests get these error codes, one each; 0 lets one through."""
        array = (c_int * len(codes))(*codes)
        self._call(
            "mock_push_request_errors_array", self._cluster, PRODUCE_REQUEST, len(codes), array
        )

    def heal(self) -> None:
        self._call("mock_clear_request_errors", self._cluster, PRODUCE_REQUEST)

    def close(self) -> None:
        self.admin = None
        self._call("mock_cluster_destroy", self._cluster)
        self._call("destroy", self._handle)
