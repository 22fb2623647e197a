import { nameSaysNothing } from '../../archive/detect.js';
import { percentDecoded } from '../../events/secrets.js';

/** A name that stays in its folder and fits a file system, whatever the server sent. */
function safe(name: string): string {
  const last = name
    .split(/[/\\]/)
    .at(-1)!
    .replace(/[\0-\x1f\x7f]/g, '')
    .trim();
  return /^\.*$|^\.(git|svn)$/i.test(last) ? '' : [...last].slice(Buffer.byteLength(last) > 240 ? -60 : 0).join('');
}

/** SourceForge and others put `/download` after the file's name. */
export function nameInUrl(url: string): string {
  if (!URL.canParse(url)) return safe(url);
  const [last = '', before = ''] = new URL(url).pathname
    .replace(/(?<=\/download)\/$/, '')
    .split('/')
    .reverse()
    .map((name) => safe(percentDecoded(name)));
  return last === 'download' && !nameSaysNothing(before) ? before : last;
}

/** The first candidate that says what the file is. The config's own URL goes first, so that a mirror changes nothing. */
export function chooseName(urls: readonly string[], suggested: string | undefined, finalUrl: string): string {
  const [own, offered] = [urls.map(nameInUrl), safe(suggested ?? '')];
  return (
    [...own, offered, nameInUrl(finalUrl)].find((name) => !nameSaysNothing(name)) ??
    [offered, ...own].find(Boolean) ??
    'download'
  );
}
