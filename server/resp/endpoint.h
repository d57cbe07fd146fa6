/* The two ends of a socket as text, such as "127.0.0.1:6379" or "[::1]:6379". */
#pragma once

/* Empty if the socket has no such end. */
struct endpoint {
    char text[64];
};

struct endpoint endpoint_of_peer(int socket);
struct endpoint endpoint_of_self(int socket);
