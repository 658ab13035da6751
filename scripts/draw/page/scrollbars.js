// Grafana's table imports this CommonJS package's default export, which esbuild would give as the whole module.
export { Scrollbars as default } from '../node_modules/react-custom-scrollbars-2/lib/index.js';
