import http from 'node:http';
import { listen } from './processes.mjs';

/**
 * A mock of what a service calls, which keeps the truth on its own clock. `/hold` and `/hold-body` answer when the test
 * releases them. Any other path answers after `?ms=`.
 */
export async function startUpstream(handlers = {}, createServer = http.createServer) {
  const calls = [];
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const server = createServer(async (req, res) => {
    const url = new URL(req.url, 'http://upstream');
    const call = { path: url.pathname, headers: req.headers, start: performance.now(), released };
    res.on('close', () => Object.assign(call, { end: performance.now(), aborted: !call.answered }));
    call.body = Buffer.concat(await req.toArray().catch(() => []));
    calls.push(call);
    const handler = Object.entries(handlers).find(([pattern]) => new RegExp(pattern).test(call.path))?.[1];
    if (handler) return handler(call, res);
    if (call.path === '/redirect') return res.writeHead(302, { location: url.searchParams.get('to') }).end();
    if (call.path === '/hold-body') res.write('the start');
    if (call.path.startsWith('/hold')) await released;
    else await new Promise((resolve) => setTimeout(resolve, Number(url.searchParams.get('ms'))));
    call.answered = call.end === undefined;
    if (call.answered) res.end('{}');
  });
  const port = await listen(server);
  return {
    url: `http://127.0.0.1:${port}`,
    port,
    calls,
    release,
  };
}

/** The spans that an OTLP/HTTP exporter has sent to this upstream as JSON. */
export function spansAt(upstream) {
  const value = ({ stringValue, intValue, doubleValue, boolValue }) =>
    stringValue ?? boolValue ?? Number(intValue ?? doubleValue);
  return upstream.calls
    .filter((call) => call.path === '/v1/traces')
    .flatMap((call) => JSON.parse(call.body).resourceSpans)
    .flatMap((resource) => resource.scopeSpans)
    .flatMap(({ scope, spans }) => spans.map((span) => ({ ...span, library: scope.name })))
    .map((span) => ({
      ...span,
      attributes: Object.fromEntries(span.attributes.map((pair) => [pair.key, value(pair.value)])),
      startMs: Number(span.startTimeUnixNano) / 1e6,
      endMs: Number(span.endTimeUnixNano) / 1e6,
    }));
}

export const otelEnv = (upstream) => ({
  OTEL_EXPORTER_OTLP_ENDPOINT: upstream.url,
  OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  OTEL_BSP_SCHEDULE_DELAY: '50',
  OTEL_NODE_RESOURCE_DETECTORS: 'env',
  OTEL_LOGS_EXPORTER: 'none',
  OTEL_METRICS_EXPORTER: 'none',
});
