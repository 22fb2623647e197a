// The order of versions, as section 5.6.12 of the Debian Policy Manual gives it.

/** A tilde comes before the end of the text, and letters before other signs. */
const weightOf = (char: string | undefined): number =>
  char === undefined ? 0 : char === '~' ? -1 : char.charCodeAt(0) + (/[a-z]/i.test(char) ? 0 : 256);

function compareParts(a: string, b: string): number {
  const [left, right] = [a, b].map((part) => [...part.matchAll(/(\D*)(\d*)/g)]);
  for (let at = 0; at < Math.max(left!.length, right!.length); at++) {
    const [[, ourText = '', ourNumber = ''] = [], [, theirText = '', theirNumber = ''] = []] = [left![at], right![at]];
    for (let char = 0; char < Math.max(ourText.length, theirText.length); char++) {
      const order = weightOf(ourText[char]) - weightOf(theirText[char]);
      if (order !== 0) return order;
    }
    if (Number(ourNumber) !== Number(theirNumber)) return Number(ourNumber) - Number(theirNumber);
  }
  return 0;
}

export function compareVersions(a: string, b: string): number {
  const [left, right] = [a, b].map((version) => /^(?:(\d+):)?(.*?)(?:-([^-]*))?$/.exec(version)!);
  return [1, 2, 3].map((part) => compareParts(left![part] ?? '', right![part] ?? '')).find((order) => order !== 0) ?? 0;
}
