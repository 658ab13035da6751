// Either end of the relay. The benchmark carries the token from one to the other.
const { once } = require('node:events');
const Redis = require('./peers/node_modules/ioredis');

const redis = new Redis({ port: Number(process.env.REDIS_PORT), host: '127.0.0.1' }).on('error', () => {});
const relay = require('postcancel/redis').createRelay(redis);
const server = require('node:http').createServer(() => process.send(relay.token()));

redis.once('ready', () => server.listen(0, '127.0.0.1', () => process.send(server.address().port)));
process.on('disconnect', () => process.exit());
process.on('message', (token) =>
  relay.join(token, 'job', async ({ signal }) => {
    process.send('started');
    await once(signal, 'abort');
    process.send(String(process.hrtime.bigint()));
  }),
);
