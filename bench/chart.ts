// The bar chart of docs/performance.md. Each load has its own scale, since their rates differ a hundredfold.

const [WIDTH, LEFT, LONGEST_BAR, GROUP, TOP] = [720, 90, 500, 84, 44];

function bar(label, rate, largest, y, colour, suffix = '') {
  const length = Math.round((rate / largest) * LONGEST_BAR);
  return `<text x="${LEFT - 8}" y="${y + 14}" text-anchor="end">${label}</text>
<rect x="${LEFT}" y="${y}" width="${length}" height="19" rx="3" fill="${colour}"/>
<text x="${LEFT + length + 8}" y="${y + 14}">${rate.toLocaleString('en-US')}${suffix}</text>`;
}

export function ratesChart(results) {
  const groups = results.map(({ load, bartizan, lnd, ratio }, index) => {
    const [y, largest] = [TOP + index * GROUP, Math.max(bartizan, lnd)];
    return `<text x="${LEFT}" y="${y + 14}" font-weight="bold">${load}</text>
${bar('Bartizan', bartizan, largest, y + 24, '#1f7a5a', ` (${ratio}×)`)}
${bar('lnd', lnd, largest, y + 47, '#9aa3ad')}`;
  });
  const height = TOP + results.length * GROUP;
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#1c2430">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-size="15">Acknowledged updates a second; each load is drawn to its own scale</text>
${groups.join('\n')}
</svg>
`;
}
