import { Html } from './html.js';

export const STYLES = new Html(`
:root { color-scheme: light dark; --page: #fff; --card: #f5f6f8; --line: #d5d9e0; --text: #1b1f27; --dim: #5b6472;
  --bar: #8ea4c4; --critical: #b45309; --good: #17753a; --bad: #c0262d; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12151b; --card: #1c212a; --line: #3a4250; --text: #e4e8ee; --dim: #9aa5b5;
    --bar: #56709a; --critical: #f0a540; --good: #5fd187; --bad: #ff8080; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 1.5rem; max-width: 64rem; background: var(--page); color: var(--text); font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: 0; font-size: 1.45rem; overflow-wrap: anywhere; }
h2 { margin: 1.6rem 0 .5rem; font-size: 1.05rem; }
h3 { margin: 0; font-size: 1rem; }
p { margin: .3rem 0; overflow-wrap: anywhere; }
code, pre { font: 13px/1.4 ui-monospace, monospace; }
pre { margin: .5rem 0; padding: .6rem; overflow-x: auto; background: var(--page); border: 1px solid var(--line); border-radius: 4px; }
.dim, th { color: var(--dim); } .good { color: var(--good); } .bad { color: var(--bad); }
.problem { margin: .6rem 0; padding: .7rem .9rem; background: var(--card); border-left: 4px solid var(--bad); border-radius: 4px; }
.problem.warning { border-color: var(--critical); }
table { width: 100%; border-collapse: collapse; }
th { text-align: left; font-weight: normal; font-size: .85rem; }
td, th { padding: .15rem .8rem .15rem 0; overflow-wrap: anywhere; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.timeline { table-layout: fixed; }
.timeline td:first-child, .timeline th:first-child { width: 32%; } .timeline td:last-child { width: 6.5rem; }
.track { position: relative; height: .95rem; background: var(--card); border-radius: 3px; }
.bar { position: absolute; height: 100%; min-width: 3px; border-radius: 3px; background: var(--bar); }
.critical .bar { background: var(--critical); } .critical td:first-child { font-weight: 600; }
.failed .bar, .interrupted .bar { background: var(--bad); } .failed, .interrupted { color: var(--bad); }
.skipped { color: var(--dim); } .mark { color: var(--critical); }
.artefacts td, .contents td { border-top: 1px solid var(--line); padding-block: .35rem; vertical-align: top; }
.packages td:first-child { width: 32%; }
.links { margin: 0; padding: 0; list-style: none; columns: 22rem; } .links li { break-inside: avoid; padding-block: .1rem; }
.links li > :first-child { display: inline-block; width: 1rem; font-weight: 700; }
.graph { overflow-x: auto; }
svg { display: block; max-width: 100%; min-width: 36rem; height: auto; font-size: 13px; }
svg rect { fill: var(--card); stroke: var(--line); } svg .failed rect { stroke: var(--bad); stroke-width: 2; }
svg text { fill: var(--text); } svg .heading { fill: var(--dim); } svg .failed text { fill: var(--bad); }
.slots td { padding-top: .5rem; } .slots svg { width: 100%; min-width: 0; height: 2rem; background: var(--card); }
.slots svg path { fill: var(--bar); stroke: none; }
svg path { fill: none; stroke: var(--bar); stroke-width: 1.5; }
`);
