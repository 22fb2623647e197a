// A tool is made once, for this machine, in a prefix of its own. The ordinary builds that it needs are made again for it.
import { isInside } from '../system/paths.js';
import type { Surroundings } from './instance.js';
import type { Build, Value } from './model.js';
import type { Findings } from './section.js';
import type { WrittenBuild } from './written-build.js';

export const TOOLS_FOLDER = '/build-tools';

export const toolPrefixOf = (name: string): string => `${TOOLS_FOLDER}/${name}`;

/** The name of a build as it is made for a tool. */
const nameFor = (name: string, tool: string): string => `${name}@${tool}`;

/** What a build has to do with tools. */
export interface Tooling {
  /** The tool that it is, or is made for. */
  readonly tool?: string;
  /** The tools that it gets, in the order of its PATH. */
  readonly tools?: readonly string[];
  /** For each build that it names and that is made again for its tool, the name of that copy. */
  readonly copies?: ReadonlyMap<string, string>;
}

/** The builds, with the copies that the tools need, and each with the tools of its tools among its dependencies. */
export function withTools(written: readonly WrittenBuild[], around: Surroundings, findings: Findings): WrittenBuild[] {
  if (!around.rules.readsTools || !written.some(({ isTool }) => isTool)) return [...written];
  const byName = new Map(written.map((build) => [build.name, build]));
  const needsOf = ({ declared }: WrittenBuild): WrittenBuild[] =>
    declared.build.flatMap(({ text }) => byName.get(text) ?? []);
  const isSandboxed = ({ sandbox }: WrittenBuild): boolean => Boolean(sandbox ?? around.sandbox);
  const reached = (from: readonly WrittenBuild[], follows: (need: WrittenBuild) => boolean): WrittenBuild[] => {
    const all = new Set(from);
    for (const build of all) for (const need of needsOf(build).filter(follows)) all.add(need);
    return [...all];
  };
  // A tool may be a script for another, as Maven is for Java.
  const equipped = (build: WrittenBuild): WrittenBuild => {
    const direct = needsOf(build).filter(({ isTool }) => isTool);
    const tools = reached(direct, () => true).filter((each) => each.isTool && each !== build);
    const { at } = build.declared.build.find(({ text }) => text === direct[0]?.name) ?? build;
    if (direct[0] && !isSandboxed(build))
      findings.error(
        'bad-value',
        `${build.name} is not sandboxed, so it cannot be given the tool ${direct[0].name}`,
        at,
        'add <sandbox/> to the config',
      );
    const added = tools.flatMap((tool): Value | [] => (direct.includes(tool) ? [] : { text: tool.name, at }));
    const declared = { ...build.declared, build: [...build.declared.build, ...added] };
    return { ...build, declared, tools: tools.map(({ name }) => name) };
  };

  return written.flatMap((build): WrittenBuild | WrittenBuild[] => {
    if (!build.isTool) return equipped(build);
    const { name: tool, at } = build;
    if (!isSandboxed(build))
      findings.error('bad-value', '<tool> is for sandboxed builds', at, 'add <sandbox/> to the config');
    for (const element of build.shipping)
      findings.error(
        'bad-value',
        `${tool} is a tool, which is not shipped, so it can have no <${element.text}>`,
        element.at,
        `remove <${element.text}>, or <tool>`,
      );
    const under = reached([build], (need) => !need.isTool && isSandboxed(need)).slice(1);
    const copies = new Map(under.map(({ name }) => [name, nameFor(name, tool)]));
    for (const [name, copy] of [...copies].filter(([, each]) => byName.has(each)))
      findings.error(
        'duplicate',
        `${copy} is the name of ${name} as it is made for the tool ${tool}`,
        byName.get(copy)!.at,
        'rename this build',
      );
    const forTool = { tool, copies, mayVary: false, runsOn: {} };
    return [
      ...under.map((each) => ({ ...equipped(each), ...forTool, ...SHIPS_NOTHING, name: copies.get(each.name)! })),
      { ...equipped(build), ...forTool },
    ];
  });
}

const SHIPS_NOTHING = { archives: [], packages: [], debugSymbols: undefined, tests: [] } as const;

/** What the rest of the config gives to a tool, and to the builds that are made for it. */
export function aroundTool({ tool, at }: WrittenBuild, around: Surroundings): Surroundings {
  return tool === undefined ? around : { ...around, prefix: { text: toolPrefixOf(tool), at }, runsOn: {} };
}

/** Once the needs are linked. A script's `$releaseOf` makes a need too late for a tool to be taken into account. */
export function checkToolNeeds(build: Build, findings: Findings): void {
  const { name, tool, sandbox, needs } = build;
  if (!sandbox) return;
  for (const need of needs)
    if (need.tool === undefined ? tool && need.sandbox : need.tool !== tool && !sandbox.tools.includes(need.name))
      findings.error(
        'bad-value',
        need.tool === undefined || need.tool === need.name
          ? `${name} uses ${need.name} without declaring it, and one of them is ${tool && tool !== name ? 'made for ' : ''}a tool`
          : `${name} needs ${need.name}, which is made for the tool ${need.tool} alone`,
        build.at,
        `put <build>${need.tool ?? need.name}</build> in its <dependency>`,
      );
  if (tool === undefined && sandbox.tools.length === 0) return;
  for (const { text, at } of [...sandbox.mounts, ...sandbox.caches, (tool ? [] : sandbox.prefix) ?? []].flat())
    if (isInside(TOOLS_FOLDER, text))
      findings.merge({
        errors: [{ code: 'bad-value', message: `${text} lies where the tools are`, at, hint: 'name another folder' }],
        warnings: [],
      });
}
