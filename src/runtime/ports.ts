import type { Policy } from '../ledger/environment';

/** What the ledger needs of those who look for shared work. It does not throw. */
export type SharingJudge = Pick<Policy, 'sharingOf'>;

export let sharingJudge: SharingJudge | undefined;

export function connectSharingJudge(judge: SharingJudge): void {
  sharingJudge = judge;
}
