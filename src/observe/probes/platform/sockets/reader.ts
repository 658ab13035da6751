import { PROTOCOLS, type WireProtocol, type WireRequest } from './protocols';

const WRITES_TO_RECOGNISE = 8;
const START_BYTES = 128;

function bytesOf(chunk: unknown): Buffer | undefined {
  if (typeof chunk === 'string') return Buffer.from(chunk.slice(0, START_BYTES), 'latin1');
  return chunk instanceof Uint8Array ? Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength) : undefined;
}

/** Reads what is written to one socket, and learns its protocol from the first writes. */
export class WireReader {
  protocol: WireProtocol | undefined;
  writes = 0;

  read(chunk: unknown): WireRequest | 'silent' | undefined {
    const candidates = this.protocol ? [this.protocol] : this.writes < WRITES_TO_RECOGNISE ? PROTOCOLS : [];
    const bytes = candidates.length > 0 ? bytesOf(chunk) : undefined;
    const start = bytes?.toString('latin1', 0, START_BYTES);
    this.writes++;
    for (const protocol of bytes ? candidates : []) {
      const sent = protocol.read(bytes!, start!);
      if (!sent) continue;
      this.protocol = protocol;
      return sent;
    }
    return undefined;
  }
}
