import { plural, UNOWNED_ADVICE } from '../../wording';
import type { Summary } from '../summary';
import { createCharts } from './charts';
import { copyFrom } from './copy';
import { byId, show } from './dom';
import { caveats, figures, unownedRows } from './figures';
import { findingRow, moreRow, withCode } from './findings';
import { open, pick, routeDetails, routeTable } from './routes';

const POLL_MS = 1000;

const addToCharts = createCharts(byId('charts'));
let latest: Summary;

function render(summary: Summary): void {
  const { routes, moreRoutes, requests, background, moreBackground } = (latest = summary);
  show(byId('figures'), figures(summary));
  show(byId('routes'), routeTable(summary));
  show(byId('details'), routeDetails(summary));
  show(byId('ranking'), [
    `Worst first, since the start${moreRoutes > 0 ? `. ${plural(moreRoutes, 'more route')} in the metrics` : ''}`,
  ]);
  show(byId('unowned'), unownedRows(summary));
  show(byId('background'), [...background.map((finding) => findingRow(finding)), moreRow(moreBackground, 'line')]);
  show(byId('notice'), [caveats(summary)]);
  show(byId('empty-title'), [requests === 0 ? 'Waiting for the first request' : 'No client has disconnected yet']);
  const isShown = {
    found: routes.length,
    details: routes.length,
    empty: !routes.length,
    charts: requests,
    outside: summary.unowned.length,
    after: background.length,
    notice: caveats(summary),
  };
  for (const [id, shown] of Object.entries(isShown)) byId(id).hidden = !shown;
}

async function poll(): Promise<void> {
  let live = false;
  try {
    // Built from its parts, because fetch refuses an address with credentials in it.
    const reply = await fetch(`${location.origin}${location.pathname}summary`, { signal: AbortSignal.timeout(5000) });
    render((await reply.json()) as Summary);
    addToCharts(latest);
    live = true;
  } catch {
    // The status says so, and the last figures stay.
  }
  byId('status').textContent = live ? 'Live' : 'The agent is not answering';
  byId('status').className = live ? 'live' : '';
  setTimeout(() => void poll(), POLL_MS);
}

byId('unowned-advice').append(...withCode(UNOWNED_ADVICE));
document.addEventListener('click', ({ target }) => {
  const button = (target as Element).closest('button');
  if (button?.matches('.copy')) void copyFrom(button);
  if (!button?.matches('.open')) return;
  open(button.dataset.route!);
  render(latest);
});
document.addEventListener('change', ({ target }) => {
  const { dataset, value } = target as HTMLSelectElement;
  pick(latest, dataset.route!, value);
  render(latest);
});
void poll();
