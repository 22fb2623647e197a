// A CI runner takes commands from both streams of a job: GitHub Actions `::name` at the start of a line and `##[`
// anywhere, Azure Pipelines `##vso[`, and TeamCity `##teamcity[`. A space before the last character disarms each.
import type { Output } from './output.js';

/** GitHub's runner looks for `##[` by a locale's rules, under which control and format characters do not count. */
const UNSEEN = String.raw`[\ufe00-\ufe0f\0-\x08\x0e-\x1f\x7f-\x9f\xad\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufeff]*`;
const HASHES = `#${UNSEEN}#${UNSEEN}(?:vso|teamcity)?`;
const COLONS = String.raw`^(?:[^\S\r\n]|\x85)*::`;
const MARKER = new RegExp(String.raw`${HASHES}(?=\[)|${COLONS}(?=[a-z])`, 'gim');

/** The start of a marker at the end of a text. */
const BEGUN = new RegExp(String.raw`(?:#${UNSEEN}(?:#${UNSEEN}[a-z]{0,8})?)$`, 'i');

/** Disarms a stream of text. It holds nothing back, but remembers a marker that has begun, since one may span writes. */
export function disarmer(): (text: string) => string {
  let begun = '';
  return (text) => {
    const all = (begun + text).replace(MARKER, '$& ');
    const result = all.slice(begun.length);
    const line = all.slice(Math.max(all.lastIndexOf('\n'), all.lastIndexOf('\r')) + 1);
    // The dot stands for the rest of the line, so that what follows is not taken for its start.
    begun = /^[\s\x85]*(:{0,2})$/.exec(line)?.[1] ?? `.${BEGUN.exec(line)?.[0] ?? ''}`;
    return result;
  };
}

/** Bytes pass as they are, since they are a file's content, such as a patch. */
export function disarmed(output: Output): Output {
  const disarm = disarmer();
  return { ...output, write: (text) => output.write(typeof text === 'string' ? disarm(text) : text) };
}

/** The same JSON value, spelled without a marker. No line of JSON starts with a colon. */
export function disarmedJson(json: string): string {
  return json.replace(new RegExp(String.raw`#(?=${HASHES.slice(1)}\[)`, 'gi'), '\\u0023');
}
