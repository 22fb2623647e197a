import type { Published } from '../../commands/publish/publish.js';
import { sizeText } from '../../events/wording.js';
import { harmless, table, type Style } from '../output.js';

export function publishedText({ destination, builds, dryRun, digest, items }: Published, style: Style): string {
  const sent = items.filter(({ action }) => action === 'upload');
  const size = sizeText(sent.reduce((sum, item) => sum + item.size, 0));
  const there = `${items.length - sent.length} there already`;
  const rows = items.map((item) => [`would ${item.action}`, harmless(item.name), sizeText(item.size)]);
  const what = `${builds.join(', ')} to ${harmless(destination)}`;
  const closing = dryRun
    ? `${table(rows)}would publish ${what}: ${sent.length} to send (${size}), ${there}\n`
    : `${style.green('published')} ${what}: ${sent.length} sent (${size}), ${there}\n`;
  return closing + (digest ? `digest ${digest}\n` : '');
}
