"""librdkafka's mock cluster, for the errors that a real broker cannot be made to give."""

import ctypes
from ctypes import c_char_p, c_int, c_int16, c_size_t, c_void_p

from confluent_kafka.admin import AdminClient

from .kafka import QUIET, Kafka

PRODUCE_REQUEST = 0
PARTITIONS = 2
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
    "mock_partition_set_leader": (c_int, c_void_p, c_char_p, c_int, c_int),
    "mock_broker_set_down": (c_int, c_void_p, c_int),
    "mock_broker_set_up": (c_int, c_void_p, c_int),
}


class MockKafka(Kafka):
    def __init__(self, topic: str, brokers: int = 1) -> None:
        self._topic = topic.encode()
        self._library = ctypes.CDLL("librdkafka.so.1")
        settings = self._call("conf_new")
        self._call("conf_set_log_cb", settings, None)
        self._handle = self._call("new", 0, settings, None, 0)
        self._cluster = self._call("mock_cluster_new", self._handle, brokers)
        self._call("mock_topic_create", self._cluster, self._topic, PARTITIONS, brokers)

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

    def elect(self, broker: int) -> None:
        """Makes a broker the leader of every partition. They count from 1."""
        for partition in range(PARTITIONS):
            self._call("mock_partition_set_leader", self._cluster, self._topic, partition, broker)

    def stop(self, broker: int) -> None:
        self._call("mock_broker_set_down", self._cluster, broker)

    def start(self, broker: int) -> None:
        self._call("mock_broker_set_up", self._cluster, broker)

    def close(self) -> None:
        self.admin = None
        self._call("mock_cluster_destroy", self._cluster)
        self._call("destroy", self._handle)
