// A source bundle rebuilds under the rules of the release that made it. So a correction that would change what a
// config builds, or a new check that could stop it, is a row here, and its code asks for that rule by name.

/** Each rule, with the first release that follows it. */
const SINCE = {
  /** `export` on a variable says which builds get it. */
  readsExport: '0.3.0',
  /** A variable that every build gets brings the trees that its command reads. */
  valuesBringTrees: '0.3.0',
  /** A sandboxed value that reads a variable of the caller gets it. */
  valuesReadCaller: '0.3.0',
  /** A value's command has failed if any part of its pipeline has. */
  valuesFailWithPipes: '0.3.0',
  /** A tool that a value names must be in the sandbox. */
  checksTools: '0.3.0',
  /** Variants times builds may be 20,000 at most. */
  limitsVariants: '0.3.0',
  /** An .rpm or .deb under `<extract>` is unpacked as the package that it is. */
  unpacksPackages: '0.3.0',
  /** `~` is the same folder in a `<mount>` and in a value. */
  sharesHome: '0.3.0',
  /** An image's own `Env` applies. */
  takesImageEnv: '0.3.0',
  /** Declared files keep their order in time. */
  ordersDeclaredFiles: '0.3.0',
  /** A patch's `---` and `+++` count as they do for GNU patch, whatever its `diff --git` line says. */
  namesAsGnuPatch: '0.3.0',
  /** A claimed fix that later patches take out is an error. */
  checksUndoneFixes: '0.3.0',
  /** A build may not give another value to a variable that one of its sources reads. */
  checksSourceVariables: '0.3.0',
  /** Licence texts are also found as `MIT-LICENSE`, `COPYRIGHT`, `UNLICENSE` and in `doc/`. */
  findsMoreLicenses: '0.3.0',
} as const;

export type Rules = Readonly<Record<keyof typeof SINCE, boolean>>;

/** `tool` is as a record gives it: `buildcreator 0.2.0`. Without it, these are today's rules. */
export function rulesOf(tool?: string): Rules {
  const rankOf = (text: string): number => (text.match(/\d+/g) ?? []).reduce((rank, part) => rank * 1000 + +part, 0);
  const follows = (since: string): boolean => tool === undefined || rankOf(tool) >= rankOf(since);
  return Object.fromEntries(Object.entries(SINCE).map(([rule, since]) => [rule, follows(since)])) as Rules;
}
