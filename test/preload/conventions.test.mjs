import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

const service = ({ plain, upstream }) =>
  plain(() =>
    fetch(`${upstream}/hold/model/amazon.nova-pro-v1:0/converse`, { method: 'POST', body: '{"messages":[]}' }),
  );

test("spans follow OpenTelemetry's conventions, and its enums ignore case", async () => {
  const upstream = await startUpstream();
  const enums = {
    OTEL_EXPORTER_OTLP_PROTOCOL: 'HTTP/JSON',
    OTEL_TRACES_EXPORTER: 'OTLP',
    OTEL_TRACES_SAMPLER: 'ALWAYS_ON',
  };
  const host = await serve(service, { upstream, env: { ...otelEnv(upstream), ...enums } });
  // The default sampler would follow this parent, which is not sampled.
  await host.leave('/users/7', {
    method: 'PURGE',
    headers: { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-00` },
  });
  await host.workOnceReleased();
  await host.until(() => spansAt(upstream).length === 3);
  const attributesOf = (start) => spansAt(upstream).find(({ name }) => name.startsWith(start)).attributes;
  expect(attributesOf('orphan')).toMatchObject({ 'gen_ai.provider.name': 'aws.bedrock' });
  expect(attributesOf('HTTP')).toMatchObject({
    'http.request.method': '_OTHER',
    'http.request.method_original': 'PURGE',
    'postcancel.route': '/users/:id',
  });
  expect(attributesOf('post-cancel')).not.toHaveProperty(['http.route']);
});
