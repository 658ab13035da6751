/** Those that the server's `COMMAND` flags as `readonly`. The agent sends no command, so a test asks a real server. */
const READ_ONLY = `bitcount bitfield_ro bitpos dbsize dump eval_ro evalsha_ro exists expiretime fcall_ro geodist
  geohash geopos georadius_ro georadiusbymember_ro geosearch get getbit getrange hexists hget hgetall
  hkeys hlen hmget hrandfield hscan hstrlen hvals keys lcs lindex llen lolwut lpos lrange mget
  pexpiretime pfcount pttl randomkey scan scard sdiff sinter sintercard sismember smembers smismember
  sort_ro srandmember sscan strlen substr sunion touch ttl type xlen xpending xrange xread xrevrange
  zcard zcount zdiff zinter zintercard zlexcount zmscore zrandmember zrange zrangebylex zrangebyscore
  zrank zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion arcount arget
  argetrange argrep arinfo arlastitems arlen armget arnext arop arscan digest hexpiretime hpexpiretime
  hpttl httl sdiffcard sunioncard vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange
  vsim`;
const OF_MODULES = 'ft.search ft.aggregate ft.info json.get json.mget json.type ts.get ts.mget ts.range ts.mrange';
/** These touch no data, and so have neither flag. */
const HARMLESS = 'ping echo info time subscribe psubscribe ssubscribe';

const READS = new Set([READ_ONLY, OF_MODULES, HARMLESS].join(' ').toUpperCase().split(/\s+/));

export const redisCommandOf = (name: unknown): string | undefined =>
  typeof name === 'string' && /^[a-z][\w.]{1,24}$/i.test(name) ? name.toUpperCase() : undefined;

export const isRedisRead = (command: string | undefined): boolean => READS.has(command ?? '');
