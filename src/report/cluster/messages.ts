import type { FindingPart } from '../findings/store';
import type { Series } from '../metrics/family';
import type { CheckState } from '../timelines/checks';
import type { Timeline } from '../timelines/timeline';

/** Node passes a message whose `cmd` starts with NODE_ to `internalMessage`, so the host's listeners never see ours. */
export const CMD = 'NODE_POSTCANCEL';

export type Change = Pick<Series, 'labels' | 'values'>;

export interface Update {
  /** For counters and histograms, what was added since the last update. For gauges, the values now. */
  metrics: Record<string, Change[]>;
  /** Which of the routes in it are a framework's templates. */
  templates: string[];
  findings: FindingPart[];
  background: FindingPart[];
  recent: [route: string, Timeline[]][];
  checks: Record<string, CheckState>;
}

export type Message =
  | { type: 'hello'; address: string }
  | { type: 'welcome' }
  | { type: 'ask'; id: number; checkIds: string[] }
  | { type: 'update'; id: number | undefined; update: Update };

export interface Peer {
  connected?: boolean;
  send?(message: object, callback: () => void): unknown;
}

export const isOurs = (message: unknown): message is Message => (message as { cmd?: unknown } | null)?.cmd === CMD;

/** With a callback, a closed channel is not an `error` event in the host. */
export function send(peer: Peer, message: Message, onSent: () => void = () => {}): void {
  if (peer.connected) peer.send?.({ cmd: CMD, ...message }, onSent);
}
