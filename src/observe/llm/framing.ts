import { withoutStacks } from '../../base/without-stacks';

/** Cuts a response's bytes into JSON messages, wherever the chunks happen to be split. */
export interface Framer {
  push(chunk: Buffer): void;
  end(): void;
  /** Something was too long to hold, or its framing was broken. */
  readonly lostData: boolean;
  /** Of a message that has not ended yet. */
  readonly pendingBytes: number;
  /** Lets go of that message, because the bytes that follow it will be skipped. */
  skip(): void;
  /** Reads the last few whole messages in bytes that may begin anywhere. */
  readLast(tail: Buffer): void;
}

/** Usage is in the last message, or just before it. */
const LAST_MESSAGES = 4;

type OnMessage = (json: unknown) => void;

const MAX_MESSAGE_BYTES: number = 2 * 1024 * 1024;

export function parseJson(text: string): unknown {
  try {
    // Most of what a failure costs is its error's stack.
    return withoutStacks(() => JSON.parse(text));
  } catch {
    return undefined;
  }
}

const RESPONSES_USAGE = /"usage": ?(\{"input_tokens":(?:[^{}]|\{[^{}]*\}){1,1000}\})/;

/** How Replicate ends a job's stream. Its data says nothing. */
const JOB_IS_DONE = /^event: ?done$/;

const [LF, CR] = [10, 13];

/** Server-sent events and newline-delimited JSON. */
export class LineFramer implements Framer {
  lostData = false;
  #partial: Buffer[] = [];
  #partialBytes = 0;
  #endedInCr = false;
  /** The `data:` lines of an event that is spread over several. */
  #data = '';

  constructor(private readonly onMessage: OnMessage) {}

  push(chunk: Buffer): void {
    const find = (byte: number, from: number): number => (chunk.indexOf(byte, from) + 1 || Infinity) - 1;
    let [from, lf, cr] = [0, find(LF, 0), find(CR, 0)];
    for (let end; (end = Math.min(lf, cr)) < Infinity; from = end + 1) {
      const endsPair = end === lf && (end > 0 ? chunk[end - 1] === CR : this.#endedInCr);
      if (!endsPair) {
        this.#hold(chunk.subarray(from, end));
        this.end();
      }
      if (end === lf) lf = find(LF, end + 1);
      else cr = find(CR, end + 1);
    }
    if (chunk.length > 0) this.#endedInCr = chunk.at(-1) === CR;
    if (from < chunk.length) this.#hold(chunk.subarray(from));
  }

  end(): void {
    const line = this.#partial.length === 1 ? this.#partial[0]! : Buffer.concat(this.#partial);
    const fits = this.#partialBytes <= MAX_MESSAGE_BYTES;
    this.#partial = [];
    this.#partialBytes = 0;
    if (fits) this.#read(line.toString().trim());
    else this.lostData = true;
  }

  get pendingBytes(): number {
    return Math.min(this.#partialBytes, MAX_MESSAGE_BYTES) + this.#data.length;
  }

  skip(): void {
    [this.#partial, this.#partialBytes, this.#data] = [[], 0, ''];
  }

  readLast(tail: Buffer): void {
    const lines = tail.toString().split(/[\r\n]+/);
    for (const line of lines.filter((one) => /^(data:|\{)/.test(one) || JOB_IS_DONE.test(one)).slice(-LAST_MESSAGES))
      this.#read(line.trim());
    // The last event of OpenAI's Responses repeats the whole answer, so it can be longer than the tail.
    const usage = parseJson(RESPONSES_USAGE.exec(lines[0]!)?.[1] ?? '');
    // Its searches, which are billed too, were cut off. A count that is not known makes the figures an estimate.
    if (usage) this.onMessage({ type: 'response.completed', response: { usage: { ...usage, unread_parts: 1 } } });
  }

  #hold(bytes: Buffer): void {
    this.#partialBytes += bytes.length;
    if (this.#partialBytes <= MAX_MESSAGE_BYTES) this.#partial.push(bytes);
  }

  #read(line: string): void {
    const isData = line.startsWith('data:');
    if (line === '') {
      const spread = this.#data === '' ? undefined : parseJson(this.#data);
      this.#data = '';
      if (spread !== undefined) this.onMessage(spread);
    } else if (JOB_IS_DONE.test(line)) {
      this.onMessage({ status: 'completed' });
    } else if (isData || line.startsWith('{')) {
      const payload = isData ? line.slice(5).trimStart() : line;
      const json = payload.startsWith('{') && payload.endsWith('}') ? parseJson(payload) : undefined;
      if (json !== undefined) this.onMessage(json);
      else if (isData && this.#data.length < MAX_MESSAGE_BYTES) this.#data += payload;
    }
  }
}

const PRELUDE_BYTES = 12;
const CHECKSUM_BYTES = 4;

/** Amazon's binary event stream: total length, header length, a checksum, the headers, the payload, a checksum. */
export class EventStreamFramer implements Framer {
  lostData = false;
  #rest: Buffer = Buffer.alloc(0);

  constructor(private readonly onMessage: OnMessage) {}

  push(chunk: Buffer): void {
    if (this.lostData) return;
    let rest = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    while (rest.length >= PRELUDE_BYTES) {
      const total = rest.readUInt32BE(0);
      const payloadAt = PRELUDE_BYTES + rest.readUInt32BE(4);
      // After a wrong length, the start of the next frame cannot be found.
      this.lostData = total > MAX_MESSAGE_BYTES || payloadAt + CHECKSUM_BYTES > total;
      if (this.lostData || rest.length < total) break;
      const json = parseJson(rest.toString('utf8', payloadAt, total - CHECKSUM_BYTES)) as
        { bytes?: unknown } | undefined;
      // InvokeModel wraps the model's own event in base64.
      this.onMessage(typeof json?.bytes === 'string' ? parseJson(Buffer.from(json.bytes, 'base64').toString()) : json);
      rest = rest.subarray(total);
    }
    this.#rest = this.lostData ? Buffer.alloc(0) : rest;
  }

  end(): void {}

  get pendingBytes(): number {
    return this.#rest.length;
  }

  skip(): void {
    this.#rest = Buffer.alloc(0);
  }

  /** A frame begins with its own length, so each is found from where the next one begins. */
  readLast(tail: Buffer): void {
    let from = tail.length;
    for (let [at, found] = [from - PRELUDE_BYTES, 0]; at >= 0 && found < LAST_MESSAGES; at--) {
      const isFrame = at <= from - PRELUDE_BYTES && tail.readUInt32BE(at) === from - at;
      if (isFrame && tail.readUInt32BE(at + 4) < from - at) [from, found] = [at, found + 1];
    }
    this.push(tail.subarray(from));
  }
}
