import type { Timeline } from '../../timelines/timeline';
import { UNOWNED_ADVICE } from '../../wording';
import type { Summary } from '../summary';
import { createCharts } from './charts';
import { byId, element, show } from './dom';
import { caveats, figures, sparedRows, unownedRows } from './figures';
import { findingRow, withCode } from './findings';
import { timelineRows, titleOf } from './timeline';

const POLL_MS = 1000;
const FIRST_FINDINGS = 4;

const addToCharts = createCharts(byId('charts'));
const choice = byId<HTMLSelectElement>('choice');
let showsAll = false;
let latest: Summary;
let listed: Timeline[] = [];
/** The reader's pick stays on screen, however many requests follow it. */
let picked: Timeline | undefined;

function showTimeline(recent: Timeline[]): void {
  byId('recent').hidden = recent.length === 0;
  if (recent.length === 0) return;
  // A list that changes while it is open cannot be chosen from.
  if (document.activeElement !== choice) {
    listed = picked && !recent.some((one) => one.cancelledAt === picked!.cancelledAt) ? [...recent, picked] : recent;
    show(
      choice,
      ['The latest', ...listed.map((one) => titleOf(one))].map((title) => element('option', '', title)),
    );
    choice.selectedIndex = listed.findIndex((one) => one.cancelledAt === picked?.cancelledAt) + 1;
  }
  const timeline = picked ?? recent[0]!;
  show(byId('timeline'), [element('p', 'muted', titleOf(timeline)), ...timelineRows(timeline)]);
}

function showFindings({ findings, background }: Summary): void {
  const shown = showsAll ? findings : findings.slice(0, FIRST_FINDINGS);
  byId('found').hidden = findings.length === 0;
  show(
    byId('findings'),
    shown.map((finding) => findingRow(finding)),
  );
  byId('more').hidden = shown.length === findings.length;
  byId('more').textContent = `Show ${findings.length - shown.length} more`;
  byId('after').hidden = background.length === 0;
  show(
    byId('background'),
    background.map((finding) => findingRow(finding)),
  );
}

function render(summary: Summary): void {
  const { findings, requests, disconnected } = (latest = summary);
  show(byId('figures'), figures(summary));
  show(byId('spared'), sparedRows(summary));
  byId('unsafe').hidden = !summary.stopMode?.spared.length;
  show(byId('unowned'), unownedRows(summary));
  byId('outside').hidden = summary.unowned.length === 0;
  addToCharts(summary);
  byId('notice').textContent = caveats(summary);
  byId('notice').hidden = caveats(summary) === '';
  byId('empty').hidden = findings.length > 0;
  byId('empty-title').textContent =
    requests === 0
      ? 'Waiting for the first request'
      : disconnected === 0
        ? 'No client has disconnected yet'
        : 'Clients have disconnected, and no work was seen after that';
  showFindings(summary);
  showTimeline(summary.recent);
}

async function poll(): Promise<void> {
  let live = false;
  try {
    // Built from its parts, because fetch refuses an address with credentials in it.
    const reply = await fetch(`${location.origin}${location.pathname}summary`, { signal: AbortSignal.timeout(5000) });
    render((await reply.json()) as Summary);
    live = true;
  } catch {
    // The status says so, and the last figures stay.
  }
  byId('status').textContent = live ? 'Live' : 'The agent is not answering';
  byId('status').className = live ? 'live' : '';
  setTimeout(() => void poll(), POLL_MS);
}

byId('unowned-advice').append(...withCode(UNOWNED_ADVICE));
byId('more').addEventListener('click', () => {
  showsAll = true;
  showFindings(latest);
});
choice.addEventListener('change', () => {
  picked = listed[choice.selectedIndex - 1];
  showTimeline(listed);
});
void poll();
