// What a service written inside a test is given.
module.exports = (require) => {
  const listen = (server) => server.listen(Number(process.env.PORT), '127.0.0.1');
  const upstream = process.env.UPSTREAM;
  return {
    require,
    upstream,
    listen,
    plain: (handler) => listen(require('node:http').createServer(handler)),
    /** A call that runs until the test releases it. */
    hold: (options) => fetch(`${upstream}/hold`, options).then((reply) => reply.text()),
    sleep: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
    closed: (res) => new Promise((resolve) => res.on('close', resolve)),
    /** Tells the test that the client may leave. */
    ready: () => console.log('ready'),
    say: (value) => console.log(`said ${JSON.stringify(value)}`),
  };
};
