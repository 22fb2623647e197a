import fs from 'node:fs';
import { join } from 'node:path';
import { TOP } from './project.js';

export const PAGES = [
  'README.md',
  ...fs.readdirSync(join(TOP, 'docs'), { recursive: true }).map((path) => `docs/${path}`),
].filter((path) => path.endsWith('.md'));

export const pageText = (page) => fs.readFileSync(join(TOP, page), 'utf8');

const FENCED = /^```(\w*)\n([^]*?)^```$/gm;

export const blocksOf = (page) =>
  [...pageText(page).matchAll(FENCED)].map(([, language, text]) => ({ language, text }));

export const proseOf = (page) => pageText(page).replace(FENCED, '');
