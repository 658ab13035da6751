import http from 'node:http';

export const statusOf = (host, path) => fetch(host.url + path).then((reply) => reply.status);

/** One client leaves while its job runs, and two wait behind it. */
export async function leaveAheadOfTwo(host, path) {
  const leaving = await host.started(() => http.get(host.url + path, { agent: false }).on('error', () => {}), 2);
  const { stayed } = await host.started(() => ({ stayed: Promise.all([1, 2].map(() => statusOf(host, path))) }), 2);
  leaving.destroy();
  return stayed;
}
