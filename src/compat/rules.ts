// A source bundle rebuilds under the rules of the release that made it. So a correction that would change what a
// config builds, or a new check that could stop it, is a row here, and its code asks for that rule by name.

/** Each rule, with the first release that follows it. */
const SINCE = {
  /** `<test>` is read, and not passed over. */
  readsTests: '0.3.0',
  /** So are `<debugSymbols>` and `<relocatable>`. */
  readsPasses: '0.3.0',
  /** A build on a prefix sees the archives of a needed build only if it names a release. */
  hidesUnnamedArchives: '0.3.0',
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
  /** A build's `<timeout>` ends its scripts. */
  readsTimeout: '0.3.0',
  /** The sandbox shows a part of /sys, and what the host's tools link to in /etc. */
  showsMoreOfHost: '0.3.0',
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
  /** A sandboxed build's archives keep its modes, and hard links last through the prefix and into a tar. */
  keepsModesAndLinks: '0.3.0',
  /** What a sandboxed build ships is audited, and its manifest has the oldest glibc that it runs on. */
  auditsOutputs: '0.3.0',
  /** A cross build's pkg-config offers nothing of the host, and programs for another processor come last on the PATH. */
  keepsCrossBuildsApart: '0.3.0',
  /** `perllocal.pod` and the like are dropped from the prefix, as `share/info/dir` is. */
  dropsSharedIndexes: '0.3.0',
  /** The records and the bundle leave out secret files, and the caller's variables that are not known to be public. */
  withholdsValues: '0.3.0',
  /** `<tool>` is read, and not passed over. */
  readsTools: '0.4.0',
  /** `<package>` is read, and not passed over. */
  readsPackages: '0.4.0',
  /** `<prefetch>` is read, and not passed over. */
  readsPrefetch: '0.4.0',
} as const;

export type Rules = Readonly<Record<keyof typeof SINCE, boolean>> & {
  /** The tool that these are the rules of, as a record names it. None for today's. */
  readonly earlierTool?: string;
};

const rankOf = (tool: string): number => (tool.match(/\d+/g) ?? []).reduce((rank, part) => rank * 1000 + +part, 0);

/** The rules that these releases were made under, which a later tool may have bundled. With none, today's. */
export function rulesOf(manifests: readonly { readonly tool: string; readonly rules?: string }[] = []): Rules {
  const [oldest] = manifests.map(({ tool, rules = tool }) => rules).sort((a, b) => rankOf(a) - rankOf(b));
  const rules = Object.entries(SINCE).map(
    ([rule, since]) => [rule, !oldest || rankOf(oldest) >= rankOf(since)] as const,
  );
  const earlierTool = rules.every(([, isFollowed]) => isFollowed) ? undefined : oldest;
  return { ...Object.fromEntries(rules), earlierTool } as Rules;
}
