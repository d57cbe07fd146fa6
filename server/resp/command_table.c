/* Every command. docs/commands.md has a row for each. */
#include "server/resp/commands.h"
#include "server/resp/handlers.h"

#define READ ROLE_READ
#define WRITE ROLE_WRITE
#define UPDATE (ROLE_READ | ROLE_WRITE) /* its reply shows, or it copies, what was stored */
#define ADMIN ROLE_ADMIN

#define VALUE COMMAND_VALUE
#define GROUP COMMAND_GROUP
#define LOADING COMMAND_LOADING
#define NO_SCRIPT COMMAND_NO_SCRIPT
#define SESSION (COMMAND_LOADING | COMMAND_NO_SCRIPT)
#define UNQUEUED COMMAND_UNQUEUED
#define NO_LOGIN COMMAND_NO_LOGIN

const struct command command_table[] = {
    {"get", run_get, 2, READ, VALUE, KEYS_FIRST},
    {"set", run_set, -3, WRITE, 0, KEYS_FIRST},
    {"getdel", run_getdel, 2, UPDATE, VALUE | GROUP, KEYS_FIRST},
    {"getex", run_getex, -2, UPDATE, VALUE | GROUP, KEYS_FIRST},
    {"getset", run_getset, 3, UPDATE, VALUE, KEYS_FIRST},
    {"setnx", run_setnx, 3, WRITE, 0, KEYS_FIRST},
    {"setex", run_setex, 4, WRITE, 0, KEYS_FIRST},
    {"psetex", run_psetex, 4, WRITE, 0, KEYS_FIRST},
    {"mget", run_mget, -2, READ, VALUE, KEYS_ALL},
    {"mset", run_mset, -3, WRITE, GROUP, KEYS_PAIRED},
    {"msetnx", run_msetnx, -3, WRITE, GROUP, KEYS_PAIRED},

    {"append", run_append, 3, WRITE, VALUE, KEYS_FIRST},
    {"strlen", run_strlen, 2, READ, VALUE, KEYS_FIRST},
    {"getrange", run_getrange, 4, READ, VALUE, KEYS_FIRST},
    {"substr", run_getrange, 4, READ, VALUE, KEYS_FIRST},
    {"setrange", run_setrange, 4, WRITE, VALUE, KEYS_FIRST},
    {"getbit", run_getbit, 3, READ, VALUE, KEYS_FIRST},
    {"setbit", run_setbit, 4, UPDATE, VALUE, KEYS_FIRST},
    {"bitcount", run_bitcount, -2, READ, VALUE, KEYS_FIRST},

    {"incr", run_incr, 2, UPDATE, VALUE, KEYS_FIRST},
    {"decr", run_decr, 2, UPDATE, VALUE, KEYS_FIRST},
    {"incrby", run_incrby, 3, UPDATE, VALUE, KEYS_FIRST},
    {"decrby", run_decrby, 3, UPDATE, VALUE, KEYS_FIRST},
    {"incrbyfloat", run_incrbyfloat, 3, UPDATE, VALUE, KEYS_FIRST},
    {"hincrby", run_hincrby, 4, UPDATE, VALUE | GROUP, KEYS_FIRST},
    {"hincrbyfloat", run_hincrbyfloat, 4, UPDATE, VALUE | GROUP, KEYS_FIRST},

    {"hget", run_hget, 3, READ, VALUE, KEYS_FIRST},
    {"hmget", run_hmget, -3, READ, VALUE, KEYS_FIRST},
    {"hgetall", run_hgetall, 2, READ, VALUE, KEYS_FIRST},
    {"hkeys", run_hkeys, 2, READ, VALUE, KEYS_FIRST},
    {"hvals", run_hvals, 2, READ, VALUE, KEYS_FIRST},
    {"hlen", run_hlen, 2, READ, VALUE, KEYS_FIRST},
    {"hexists", run_hexists, 3, READ, VALUE, KEYS_FIRST},
    {"hstrlen", run_hstrlen, 3, READ, VALUE, KEYS_FIRST},
    {"hrandfield", run_hrandfield, -2, READ, VALUE, KEYS_FIRST},
    {"hscan", run_hscan, -3, READ, VALUE, KEYS_FIRST},
    {"hset", run_hset, -4, WRITE, VALUE, KEYS_FIRST},
    {"hmset", run_hmset, -4, WRITE, VALUE, KEYS_FIRST},
    {"hsetnx", run_hsetnx, 4, WRITE, VALUE | GROUP, KEYS_FIRST},
    {"hdel", run_hdel, -3, WRITE, VALUE, KEYS_FIRST},

    {"exists", run_exists, -2, READ, 0, KEYS_ALL},
    {"touch", run_exists, -2, READ, 0, KEYS_ALL},
    {"type", run_type, 2, READ, 0, KEYS_FIRST},
    {"del", run_del, -2, WRITE, GROUP, KEYS_ALL},
    {"unlink", run_del, -2, WRITE, GROUP, KEYS_ALL},
    {"rename", run_rename, 3, UPDATE, VALUE | GROUP, KEYS_TWO},
    {"renamenx", run_renamenx, 3, UPDATE, VALUE | GROUP, KEYS_TWO},
    {"copy", run_copy, -3, UPDATE, VALUE, KEYS_TWO},
    {"move", run_move, 3, UPDATE, VALUE | NO_SCRIPT | COMMAND_NO_MULTI, KEYS_FIRST},
    {"scan", run_scan, -2, READ, 0, KEYS_NONE},
    {"keys", run_keys, 2, READ, 0, KEYS_NONE},
    {"randomkey", run_randomkey, 1, READ, 0, KEYS_NONE},
    {"dbsize", run_dbsize, 1, READ, 0, KEYS_NONE},
    {"flushdb", run_flushdb, -1, ADMIN, COMMAND_TRUNCATES, KEYS_NONE},
    {"flushall", run_flushall, -1, ADMIN, COMMAND_TRUNCATES, KEYS_NONE},

    {"expire", run_expire, -3, WRITE, VALUE, KEYS_FIRST},
    {"pexpire", run_pexpire, -3, WRITE, VALUE, KEYS_FIRST},
    {"expireat", run_expireat, -3, WRITE, VALUE, KEYS_FIRST},
    {"pexpireat", run_pexpireat, -3, WRITE, VALUE, KEYS_FIRST},
    {"persist", run_persist, 2, WRITE, VALUE, KEYS_FIRST},
    {"ttl", run_ttl, 2, READ, 0, KEYS_FIRST},
    {"pttl", run_pttl, 2, READ, 0, KEYS_FIRST},
    {"expiretime", run_expiretime, 2, READ, 0, KEYS_FIRST},
    {"pexpiretime", run_pexpiretime, 2, READ, 0, KEYS_FIRST},

    {"multi", run_multi, 1, 0, SESSION | UNQUEUED, KEYS_NONE},
    {"exec", run_exec, 1, 0, SESSION | UNQUEUED, KEYS_NONE},
    {"discard", run_discard, 1, 0, SESSION | UNQUEUED, KEYS_NONE},
    {"watch", run_watch, -2, READ, NO_SCRIPT | UNQUEUED, KEYS_ALL},
    {"unwatch", run_unwatch, 1, 0, SESSION, KEYS_NONE},

    {"eval", run_eval, -3, 0, VALUE | NO_SCRIPT, KEYS_COUNTED},
    {"eval_ro", run_eval_ro, -3, 0, VALUE | NO_SCRIPT, KEYS_COUNTED},
    {"evalsha", run_evalsha, -3, 0, VALUE | NO_SCRIPT, KEYS_COUNTED},
    {"evalsha_ro", run_evalsha_ro, -3, 0, VALUE | NO_SCRIPT, KEYS_COUNTED},
    {"script", NULL, -2, 0, SESSION, KEYS_NONE},
    {"script|exists", run_script_exists, -3, 0, SESSION, KEYS_NONE},
    {"script|flush", run_script_flush, -2, ADMIN, SESSION, KEYS_NONE},
    {"script|kill", run_script_kill, 2, ADMIN, SESSION, KEYS_NONE},
    {"script|load", run_script_load, 3, 0, SESSION, KEYS_NONE},

    {"expunge", run_expunge, -2, WRITE, GROUP, KEYS_ALL},
    {"durabledelete", run_durabledelete, 2, 0, SESSION, KEYS_NONE},
    {"waitship", run_waitship, -2, 0, NO_SCRIPT, KEYS_NONE},
    {"meta", run_meta, 2, READ, 0, KEYS_FIRST},

    {"ping", run_ping, -1, 0, 0, KEYS_NONE},
    {"echo", run_echo, 2, 0, LOADING, KEYS_NONE},
    {"time", run_time, 1, 0, LOADING, KEYS_NONE},
    {"select", run_select, 2, 0, LOADING, KEYS_NONE},
    {"auth", run_auth, -2, 0, SESSION | NO_LOGIN, KEYS_NONE},
    {"hello", run_hello, -1, 0, SESSION | NO_LOGIN, KEYS_NONE},
    {"reset", run_reset, 1, 0, SESSION | NO_LOGIN | UNQUEUED, KEYS_NONE},
    {"quit", run_quit, -1, 0, SESSION | NO_LOGIN | UNQUEUED, KEYS_NONE},
    {"client", NULL, -2, 0, SESSION, KEYS_NONE},
    {"client|getname", run_client_getname, 2, 0, SESSION, KEYS_NONE},
    {"client|id", run_client_id, 2, 0, SESSION, KEYS_NONE},
    {"client|info", run_client_info, 2, 0, SESSION, KEYS_NONE},
    {"client|kill", run_client_kill, -3, ADMIN, SESSION, KEYS_NONE},
    {"client|list", run_client_list, -2, ADMIN, SESSION, KEYS_NONE},
    {"client|setinfo", run_client_setinfo, 4, 0, SESSION, KEYS_NONE},
    {"client|setname", run_client_setname, 3, 0, SESSION, KEYS_NONE},

    {"cluster", NULL, -2, 0, LOADING, KEYS_NONE},
    {"cluster|info", run_cluster_info, 2, 0, LOADING, KEYS_NONE},
    {"cluster|keyslot", run_cluster_keyslot, 3, 0, LOADING, KEYS_NONE},
    {"cluster|myid", run_cluster_myid, 2, 0, LOADING, KEYS_NONE},
    {"cluster|nodes", run_cluster_nodes, 2, 0, LOADING, KEYS_NONE},
    {"cluster|shards", run_cluster_shards, 2, 0, LOADING, KEYS_NONE},
    {"cluster|slots", run_cluster_slots, 2, 0, LOADING, KEYS_NONE},
    {"readonly", run_cluster_mode, 1, 0, LOADING, KEYS_NONE},
    {"readwrite", run_cluster_mode, 1, 0, LOADING, KEYS_NONE},
    {"asking", run_cluster_mode, 1, 0, LOADING, KEYS_NONE},

    {"command", run_command, -1, 0, LOADING, KEYS_NONE},
    {"command|count", run_command_count, 2, 0, LOADING, KEYS_NONE},
    {"command|getkeys", run_command_getkeys, -4, 0, LOADING, KEYS_NONE},
    {"command|info", run_command_info, -2, 0, LOADING, KEYS_NONE},
    {"command|list", run_command_list, -2, 0, LOADING, KEYS_NONE},
    {"config", NULL, -2, 0, SESSION, KEYS_NONE},
    {"config|get", run_config_get, -3, 0, SESSION, KEYS_NONE},
    {"info", run_info, -1, 0, LOADING, KEYS_NONE},
};

const size_t command_count = COUNT_OF(command_table);

_Static_assert(COUNT_OF(command_table) <= COMMANDS_MAX, "the index needs more buckets");
