/* The handlers that the table of commands names, by the file that has them. */
#pragma once

struct call;

/* connection_commands.c */
void run_client_getname(struct call *call);
void run_client_id(struct call *call);
void run_client_setinfo(struct call *call);
void run_client_setname(struct call *call);
void run_durabledelete(struct call *call);
void run_echo(struct call *call);
void run_hello(struct call *call);
void run_ping(struct call *call);
void run_quit(struct call *call);
void run_select(struct call *call);

/* server_commands.c */
void run_command(struct call *call);
void run_command_count(struct call *call);
void run_command_info(struct call *call);
void run_config_get(struct call *call);

/* info.c */
void run_info(struct call *call);

/* string_commands.c */
void run_get(struct call *call);
void run_mget(struct call *call);
void run_mset(struct call *call);
void run_set(struct call *call);

/* hash_commands.c */
void run_hdel(struct call *call);
void run_hget(struct call *call);
void run_hgetall(struct call *call);
void run_hlen(struct call *call);
void run_hmget(struct call *call);
void run_hset(struct call *call);

/* key_commands.c */
void run_dbsize(struct call *call);
void run_del(struct call *call);
void run_exists(struct call *call);
void run_expunge(struct call *call);
void run_flushall(struct call *call);
void run_flushdb(struct call *call);
void run_meta(struct call *call);
void run_type(struct call *call);

/* scan_commands.c */
void run_keys(struct call *call);
void run_scan(struct call *call);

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

/* waitship.c */
void run_waitship(struct call *call);
