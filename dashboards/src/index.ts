import type { DashboardBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { stringify } from 'yaml';
import { alerts } from './alerts';
import { cost } from './cost';
import { overview } from './overview';
import { route } from './route';

function json(builder: DashboardBuilder): string {
  const built = builder.build();
  const panels = (built.panels ?? []).flatMap((panel) => [panel, ...('panels' in panel ? panel.panels : [])]);
  for (const [index, panel] of panels.entries()) panel.id = index + 1;
  // The SDK's default would hide the links in a menu.
  for (const link of built.links ?? []) delete link.placement;
  return `${JSON.stringify(built, null, 2)}\n`;
}

/** The generated files of dashboards/, by name. */
export const files: Record<string, string> = {
  'overview.json': json(overview()),
  'route.json': json(route()),
  'cost.json': json(cost()),
  'alerts.yml': `# Written by \`npm run dashboards\` from dashboards/src/alerts.ts.\n${stringify(alerts(), { lineWidth: 0 })}`,
};
