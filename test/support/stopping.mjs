// What the tests of stop mode write their services with.
export const STOPPED = 'post_cancel_stopped_total';
export const SPARED = 'post_cancel_stop_spared_total';
export const ALL = 'llm,http,db,process,interval,stream';

export const stopping = (kinds = ALL, more = {}) => ({
  POSTCANCEL_STOP: '/*',
  POSTCANCEL_STOP_KINDS: kinds,
  ...more,
});

export const ASK = `const CHAT = '{"model":"gpt-4.1","stream":true,"messages":[]}';
  const ask = (path = '/hold-body/v1/chat/completions') => fetch(process.env.UPSTREAM + path, { method: 'POST', body: CHAT }).then((reply) => reply.text());
  const call = (path, method, body) => fetch(process.env.UPSTREAM + path, { method, body }).then((reply) => reply.text());
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const ready = () => console.log('ready');
  const gone = (res) => require('events').once(res, 'close', ready());
  const say = (value) => console.log('said', JSON.stringify(value));`;

export const service = (handler, setup = '') => `${ASK} ${setup}
  require('http').createServer(async (req, res) => { if (req.url === '/health') return res.end('ok'); ${handler} }).listen(process.env.PORT, '127.0.0.1');`;

/** The first segment of each call's path, and whether the call was cut. */
export const paths = (host) =>
  host.upstream.calls.map(({ path, aborted }) => `${path.split('/')[1]}${aborted ? ' cut' : ''}`);
