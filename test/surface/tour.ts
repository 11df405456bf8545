// Uses every command, route and alert of real towers, and notes the fields of the JSON that comes back.
import { createDatabase } from '../support/database.js';
import { fillClient } from '../formats/fill-client.js';
import { fillTower } from '../formats/fill-tower.js';
import { Surface } from './surface.js';
import { tourClientCommands } from './tour-client.js';
import { tourOperatorCommands, tourStoppedTower } from './tour-commands.js';
import { tourOutage } from './tour-outage.js';
import { tourAdminRoutes, tourMetrics, tourTeosRoutes } from './tour-routes.js';
import { tourVerify } from './tour-verify.js';

const isOurHeader = (name) => /^(x-bartizan|webhook)-/.test(name);

export async function tour() {
  const found = { json: new Surface(), routes: new Surface(), metrics: new Surface(), alerts: new Surface() };
  const onJson = (command, value) => found.json.addJson(`bartizan ${command}`, value);

  const tourFilledTower = async () => {
    const filled = await fillTower(await createDatabase(), onJson);
    // Until then, the status and the metrics lack its time.
    await filled.run('scrub');
    await tourAdminRoutes(filled, found.routes);
    await tourMetrics(filled, found.metrics);
    await tourTeosRoutes(filled, found.routes);
    await tourClientCommands(filled, await fillClient(filled));
    await tourOperatorCommands(filled);
    await tourStoppedTower(filled, onJson);
    return filled.receiver.alerts;
  };
  // An outage is told only after 30 s, so it has a tower of its own, beside the rest.
  const alerts = await Promise.all([tourFilledTower(), tourOutage(onJson, found.routes)]);
  await tourVerify(onJson);
  for (const { headers, json } of alerts.flat()) {
    found.alerts.addJson(json.type, json);
    for (const name of Object.keys(headers).filter(isOurHeader)) found.alerts.add(`header ${name}`);
  }
  return found;
}
