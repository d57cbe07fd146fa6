/* The handlers that the table of commands names, by the file that has them. */
#pragma once

#include "base/slice.h"

struct call;

/* client_commands.c */
void run_client_getname(struct call *call);
void run_client_id(struct call *call);
void run_client_info(struct call *call);
void run_client_kill(struct call *call);
void run_client_list(struct call *call);
void run_client_setinfo(struct call *call);
void run_client_setname(struct call *call);
bool client_set_name(struct call *call, struct slice name); /* for HELLO too */

/* cluster_commands.c */
void run_cluster_info(struct call *call);
void run_cluster_keyslot(struct call *call);
void run_cluster_mode(struct call *call);
void run_cluster_myid(struct call *call);
void run_cluster_nodes(struct call *call);
void run_cluster_shards(struct call *call);
void run_cluster_slots(struct call *call);

/* connection_commands.c */
void run_auth(struct call *call);
void run_durabledelete(struct call *call);
void run_echo(struct call *call);
void run_hello(struct call *call);
void run_ping(struct call *call);
void run_quit(struct call *call);
void run_reset(struct call *call);
void run_select(struct call *call);

/* copy_commands.c */
void run_copy(struct call *call);
void run_rename(struct call *call);
void run_renamenx(struct call *call);

/* counter_commands.c */
void run_decr(struct call *call);
void run_decrby(struct call *call);
void run_hincrby(struct call *call);
void run_hincrbyfloat(struct call *call);
void run_incr(struct call *call);
void run_incrby(struct call *call);
void run_incrbyfloat(struct call *call);

/* expiry_commands.c */
void run_expire(struct call *call);
void run_expireat(struct call *call);
void run_expiretime(struct call *call);
void run_persist(struct call *call);
void run_pexpire(struct call *call);
void run_pexpireat(struct call *call);
void run_pexpiretime(struct call *call);
void run_pttl(struct call *call);
void run_ttl(struct call *call);

/* hash_commands.c */
void run_hdel(struct call *call);
void run_hexists(struct call *call);
void run_hget(struct call *call);
void run_hgetall(struct call *call);
void run_hkeys(struct call *call);
void run_hlen(struct call *call);
void run_hmget(struct call *call);
void run_hmset(struct call *call);
void run_hrandfield(struct call *call);
void run_hset(struct call *call);
void run_hsetnx(struct call *call);
void run_hstrlen(struct call *call);
void run_hvals(struct call *call);

/* info.c */
void run_info(struct call *call);

/* key_commands.c */
void run_dbsize(struct call *call);
void run_del(struct call *call);
void run_exists(struct call *call);
void run_expunge(struct call *call);
void run_flushall(struct call *call);
void run_flushdb(struct call *call);
void run_meta(struct call *call);
void run_type(struct call *call);

/* many_string_commands.c */
void run_mget(struct call *call);
void run_mset(struct call *call);
void run_msetnx(struct call *call);

/* move.c */
void run_move(struct call *call);

/* range_commands.c */
void run_append(struct call *call);
void run_bitcount(struct call *call);
void run_getbit(struct call *call);
void run_getrange(struct call *call);
void run_setbit(struct call *call);
void run_setrange(struct call *call);
void run_strlen(struct call *call);

/* scan_commands.c */
void run_hscan(struct call *call);
void run_keys(struct call *call);
void run_randomkey(struct call *call);
void run_scan(struct call *call);

/* server_commands.c */
void run_command(struct call *call);
void run_command_count(struct call *call);
void run_command_getkeys(struct call *call);
void run_command_info(struct call *call);
void run_command_list(struct call *call);
void run_config_get(struct call *call);
void run_time(struct call *call);

/* string_commands.c */
void run_get(struct call *call);
void run_getdel(struct call *call);
void run_getex(struct call *call);
void run_getset(struct call *call);
void run_psetex(struct call *call);
void run_set(struct call *call);
void run_setex(struct call *call);
void run_setnx(struct call *call);

/* transaction.c */
void run_discard(struct call *call);
void run_exec(struct call *call);
void run_multi(struct call *call);
void run_unwatch(struct call *call);
void run_watch(struct call *call);

/* waitship.c */
void run_waitship(struct call *call);

/* script/scripts.c */
void run_eval(struct call *call);
void run_eval_ro(struct call *call);
void run_evalsha(struct call *call);
void run_evalsha_ro(struct call *call);
void run_script_exists(struct call *call);
void run_script_flush(struct call *call);
void run_script_kill(struct call *call);
void run_script_load(struct call *call);
