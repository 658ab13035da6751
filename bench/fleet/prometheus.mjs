// A Prometheus that holds the fleet's last days. They go in by remote write, which is far quicker than a backfill.
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, scratch } from '../rig.mjs';
import { DAY, fleet } from './model.mjs';

export const STEP_SECONDS = 60;
/** Prometheus refuses a sample that is over an hour older than its newest. */
const BATCH_SECONDS = 1800;

/** The value by which a scrape marks a series as gone. */
const STALE = 0x7ff0_0000_0000_0002n;

function varint(value) {
  const bytes = [];
  for (; value > 127; value = Math.floor(value / 128)) bytes.push((value % 128) + 128);
  return Buffer.from([...bytes, value]);
}

/** A protobuf field with a length. */
const field = (number, bytes) => Buffer.concat([varint(number * 8 + 2), varint(bytes.length), bytes]);

const labelsOf = (labels) =>
  Buffer.concat(
    Object.keys(labels)
      .toSorted()
      .map((name) => field(1, Buffer.concat([field(1, Buffer.from(name)), field(2, Buffer.from(labels[name]))]))),
  );

/** Snappy's block format, as one literal. */
function uncompressed(bytes) {
  const tag = Buffer.from([0xfc, 0, 0, 0, 0]);
  tag.writeUInt32LE(bytes.length - 1, 1);
  return Buffer.concat([varint(bytes.length), tag, bytes]);
}

function writeRequest(series, from, until) {
  const times = [];
  for (let time = from; time < until; time += STEP_SECONDS) times.push(time);
  // Each is a sample's field with room for its value, which begins at the fourth byte.
  const samples = times.map((time) => field(2, Buffer.from([9, ...Buffer.alloc(8), 16, ...varint(time * 1000)])));
  const [size, blank] = [samples[0].length, Buffer.concat(samples)];
  return series
    .filter((one) => one.from <= from && from < one.until)
    .map(({ encoded, valueAt, until: goneAt }) => {
      const filled = Buffer.concat([encoded, blank]);
      for (const [at, time] of times.entries()) filled.writeDoubleLE(valueAt(time), encoded.length + at * size + 3);
      if (goneAt <= until) filled.writeBigUInt64LE(STALE, filled.length - size + 3);
      return field(1, filled);
    });
}

/** It ends when this process does. `end` is the time of the last sample, in seconds. */
export async function startFleet(days) {
  const [config, port] = [join(scratch(), 'fleet.yml'), await freePort()];
  writeFileSync(config, '{}');
  const flags = [`--storage.tsdb.path=${scratch()}/fleet`, `--web.listen-address=127.0.0.1:${port}`];
  const child = spawn('prometheus', [`--config.file=${config}`, '--web.enable-remote-write-receiver', ...flags], {
    stdio: 'ignore',
  });
  process.prependListener('exit', () => child.kill('SIGKILL'));
  const url = `http://127.0.0.1:${port}`;
  while (!(await fetch(`${url}/-/ready`).catch(() => undefined))?.ok) {
    if (child.exitCode !== null) throw new Error('Prometheus ended early.');
    await sleep(100);
  }
  const until = Math.floor(Date.now() / 1000 / BATCH_SECONDS) * BATCH_SECONDS;
  const series = [...fleet(until - days * DAY, days)].map((one) => ({ ...one, encoded: labelsOf(one.labels) }));
  for (let from = until - days * DAY; from < until; from += BATCH_SECONDS) {
    const body = uncompressed(Buffer.concat(writeRequest(series, from, from + BATCH_SECONDS)));
    const headers = { 'content-encoding': 'snappy', 'content-type': 'application/x-protobuf' };
    const reply = await fetch(`${url}/api/v1/write`, { method: 'POST', headers, body });
    if (!reply.ok) throw new Error(`Prometheus refused the samples: ${await reply.text()}`);
  }
  return { url, end: until - STEP_SECONDS, seriesCount: series.length };
}
