import { type Config, readConfig } from './read';

export const config: Config = readConfig(process.env);
