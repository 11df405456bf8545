// The status page's style sheet.

export const STYLE = /* CSS */ `
:root {
  color-scheme: light dark;
  --paper: #f5f4f0; --card: #fff; --ink: #1d2126; --soft: #5b636e; --line: #e2e0d9; --well: #f0efea;
  --good: #17703f; --good-wash: #e3f3e8; --warn: #8a5300; --warn-wash: #fdf0d5;
  --bad: #b3261e; --bad-wash: #fde7e4; --lnd: #3565c9; --teos: #c9772b;
  --mono: ui-monospace, 'SF Mono', Menlo, Consolas, 'DejaVu Sans Mono', monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --paper: #121519; --card: #1b1f25; --ink: #e8eaed; --soft: #9ba4b0; --line: #2e343d; --well: #242a32;
    --good: #6bd398; --good-wash: #14301f; --warn: #f0bb5a; --warn-wash: #362a10;
    --bad: #ff9088; --bad-wash: #3d1a18; --lnd: #7ba3f5; --teos: #e9a262;
  }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body {
  margin: 0 auto; padding: 0 20px 40px; max-width: 1080px; background: var(--paper); color: var(--ink);
  font: 15px/1.5 system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif; font-variant-numeric: tabular-nums;
}
h1, h2, h3, p, ul, dl, dd, figure { margin: 0; padding: 0; }
p, li, dd, h3, strong, summary, .tag, .line > * { overflow-wrap: anywhere; }
code { font: 13px/1.5 var(--mono); overflow-wrap: anywhere; }
code > span { white-space: nowrap; }
button, input {
  font: inherit; color: inherit; background: var(--card); border: 1px solid var(--line); border-radius: 8px;
  padding: 6px 14px; min-height: 36px;
}
button { cursor: pointer; white-space: nowrap; }
button:hover, button[aria-pressed='true'] { background: var(--well); border-color: var(--soft); }
:focus-visible { outline: 2px solid var(--lnd); outline-offset: 2px; }
summary { cursor: pointer; color: var(--soft); }
.soft { color: var(--soft); }
.good { --tone: var(--good); --wash: var(--good-wash); }
.warn { --tone: var(--warn); --wash: var(--warn-wash); }
.bad { --tone: var(--bad); --wash: var(--bad-wash); }
.plain { --tone: var(--soft); --wash: var(--well); }
.tag {
  color: var(--tone); background: var(--wash); border-radius: 12px; padding: 2px 10px;
  font-size: 13px; font-weight: 600; display: inline-block; max-width: 100%;
}
.line { display: flex; flex-wrap: wrap; gap: 4px 10px; align-items: center; }
.line > * { min-width: 0; }
.end { margin-left: auto; }

header { display: flex; align-items: center; gap: 10px; padding: 18px 0; }
header h1 { font-size: 19px; }
header img { width: 26px; height: 26px; }
#updated { margin-left: auto; font-size: 13px; color: var(--soft); }
main { display: grid; gap: 14px; grid-template-columns: minmax(0, 3fr) minmax(0, 2fr); }
main > * { grid-column: 1 / -1; }
main > .half { grid-column: auto; }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 14px; padding: 18px 20px; }
.card h2 { font-size: 16px; }
.head { display: flex; flex-wrap: wrap; align-items: center; gap: 6px; margin-bottom: 10px; }
.head h2 { margin-right: auto; }
.pager { display: flex; justify-content: flex-end; gap: 6px; }
.pager button { margin-top: 10px; }

.verdict { display: flex; gap: 18px; padding: 22px 24px; border-radius: 14px; background: var(--wash); }
.verdict svg { flex: none; width: 52px; height: 52px; fill: var(--tone); }
.verdict .mark { fill: none; stroke: var(--wash); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; }
.verdict h2 { color: var(--tone); font-size: 26px; line-height: 1.25; }
.verdict > div { min-width: 0; }
.verdict li + li { margin-top: 4px; }
.verdict ul { margin: 8px 0 0 18px; }
#stale { position: sticky; top: 0; z-index: 1; margin-bottom: 14px; }
.stale main { opacity: 0.45; filter: grayscale(1); }
.stale #verdict { display: none; }
#login { max-width: 460px; margin: 10vh auto; display: grid; gap: 12px; }
#login-error { color: var(--bad); }

.figures { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }
.figures .card { padding: 14px 18px; }
.figures dt, .figures .soft { font-size: 13px; color: var(--soft); }
.figures .value { font-size: 22px; font-weight: 650; }

#chart { display: flex; flex-direction: column; }
.plot { flex: 1; position: relative; min-height: 140px; border-top: 1px dashed var(--line); border-bottom: 1px solid var(--soft); }
.plot svg { position: absolute; width: 100%; height: 100%; }
.plot .slot { fill: transparent; }
.plot g:hover .slot { fill: var(--well); }
.lnd { fill: var(--lnd); color: var(--lnd); }
.teos { fill: var(--teos); color: var(--teos); }
.axis { display: flex; justify-content: space-between; gap: 8px; font-size: 13px; color: var(--soft); }

.uri { display: flex; gap: 14px; align-items: flex-start; }
.uri + .uri { margin-top: 14px; padding-top: 14px; border-top: 1px solid var(--line); }
.uri > div { display: grid; gap: 6px; justify-items: start; min-width: 0; }
.uri h3 { font-size: 13px; color: var(--soft); font-weight: 600; }
.qr { flex: none; width: 147px; height: 147px; border-radius: 8px; background: #fff; fill: #000; }
.note { margin-top: 10px; font-size: 13px; color: var(--soft); }

.node { border-top: 1px solid var(--line); }
.node > summary {
  display: grid; grid-template-columns: 12px minmax(0, 3fr) minmax(0, 2fr) minmax(0, 2fr) minmax(0, 2fr);
  gap: 4px 14px; align-items: center; padding: 10px 0; color: var(--ink);
}
.node > summary::-webkit-details-marker { display: none; }
.node > summary::before { content: '▸'; color: var(--soft); }
.node[open] > summary::before { content: '▾'; }
.node strong { font-size: 17px; }
.node small { display: block; font-size: 13px; color: var(--soft); }
.node progress { display: block; max-width: 160px; }
.node .state { justify-content: flex-end; }
.node .why { grid-column: 2 / -1; color: var(--tone); }
.node .more { display: grid; gap: 6px; padding: 0 0 12px 26px; font-size: 13px; color: var(--soft); }
#nodes { padding-bottom: 8px; }
#nodes > .note, #more-nodes > summary { margin: 0; padding: 10px 0; border-top: 1px solid var(--line); }
footer { text-align: center; font-size: 13px; color: var(--soft); }

.entry { display: grid; grid-template-columns: minmax(0, 1fr); gap: 4px; padding: 12px 0; border-top: 1px solid var(--line); }
.entry:last-child { padding-bottom: 0; }
.peer { padding-left: 12px; font-size: 13px; }
.breach.bad summary { color: var(--tone); }
.countdown { margin-left: auto; color: var(--tone); font-weight: 650; }
.breach details > code { display: block; margin: 6px 0; max-height: 120px; overflow: auto; }
progress { appearance: none; width: 100%; height: 6px; border: 0; border-radius: 3px; overflow: hidden; background: var(--well); }
progress::-webkit-progress-bar { background: var(--well); }
progress::-webkit-progress-value { background: var(--tone, var(--lnd)); }
progress::-moz-progress-bar { background: var(--tone, var(--lnd)); }

table { width: 100%; border-collapse: collapse; }
th { text-align: left; font-size: 13px; font-weight: 600; color: var(--soft); }
th, td { padding: 8px 14px 8px 0; }
td { border-top: 1px solid var(--line); overflow-wrap: anywhere; }
td .tag { max-width: 180px; overflow: hidden; white-space: nowrap; text-overflow: ellipsis; vertical-align: middle; }
td progress { display: block; max-width: 130px; }

@media (max-width: 820px) {
  body { padding: 0 12px 24px; }
  main > .half { grid-column: 1 / -1; }
  .card, .verdict { padding: 16px; }
  .verdict { gap: 12px; }
  .verdict svg { width: 36px; height: 36px; }
  .verdict h2 { font-size: 22px; }
  .verdict ul { margin-left: -30px; }
  button { min-height: 44px; }
  #chart h2 { width: 100%; }
  .figures .card { padding: 12px 14px; }
  .figures .value { font-size: 17px; }
  .uri { flex-wrap: wrap; justify-content: center; }
  .uri > div { flex: 1 1 240px; }
  .qr { width: 196px; height: 196px; }
  .node > summary { grid-template-columns: 12px repeat(2, minmax(0, 1fr)); gap: 4px 8px; align-items: start; }
  .node .who { grid-area: 1 / 2; }
  .node .state { grid-area: 1 / 3; }
  .node .who + span { grid-column: 2; }
  .node .more { padding-left: 20px; }
  thead { display: none; }
  tr { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 6px 0; padding: 10px 0; border-top: 1px solid var(--line); }
  td { border: 0; padding: 0 8px 0 0; }
  td:first-child, td:last-child { grid-column: 1 / -1; }
  td:last-child::before { display: inline; margin-right: 6px; }
  td::before { content: attr(data-label); display: block; font-size: 12px; color: var(--soft); }
}
`;
