// HTTP/2 shares one socket among calls, so only a call's own stream shows that nobody reads its body.
import type { Http2Stream } from 'node:http2';
import type { Readable } from 'node:stream';
import type { Probe } from '../../kernel/probe';

export class StreamProgress {
  #bytes = 0;

  constructor(
    private readonly stream: Readable,
    probe: Probe,
  ) {
    probe.tap(stream, 'push', (_, [chunk]) => (this.#bytes += (chunk as Buffer | null)?.length ?? 0));
  }

  isStalled(): boolean {
    const { readableFlowing, readableLength, readableHighWaterMark } = this.stream;
    if (readableFlowing) return false;
    if (readableLength >= readableHighWaterMark || this.stream.listenerCount('data') > 0) return true;
    // From Node 22 on, the flow-control window is one byte short of filling the buffer.
    return readableLength > 0 && (this.stream as Partial<Http2Stream>).state?.localWindowSize === 0;
  }

  bytesRead(): number {
    return this.#bytes;
  }
}

let sender: { progress: StreamProgress | undefined } | undefined;

/** undici announces a request just before it makes that request's stream, which it shows to nobody. */
export function expectStream(request: typeof sender): void {
  sender = request;
}

export function undiciMadeStream(stream: Readable, probe: Probe): void {
  if (sender) sender.progress = new StreamProgress(stream, probe);
  sender = undefined;
}
