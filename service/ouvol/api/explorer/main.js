import { setUpBook } from "./book.js";
import "./chain.js";
import * as model from "./model.js";
import "./paths.js";
import { presets } from "./presets.js";
import { setUpPrice } from "./pricing.js";
import { showExample } from "./request.js";
import { byId, element, schema } from "./service.js";
import "./surface.js";

const { components, paths } = await schema;
for (const setUp of [model.setUp, setUpPrice, setUpBook]) setUp(components.schemas);
showExample(paths["/v1/calibrate"].post.requestBody.content["application/json"].examples.scott.value);

const preset = byId("preset");
preset.prepend(...Object.keys(presets).map((name) => element("option", {}, name)));
preset.addEventListener("change", () => {
  model.fill(presets[preset.value]);
  model.form.requestSubmit();
});
preset.selectedIndex = 0;
preset.dispatchEvent(new Event("change"));

byId("open-fit").addEventListener("click", () => byId("fit-file").click());
byId("fit-file").addEventListener("change", async ({ target }) => {
  const [file] = target.files;
  const fit = await file.text().then(JSON.parse).catch(() => null);
  target.value = ""; // so that the same file can be chosen again
  const isFit = typeof fit?.market?.spot === "number" && model.knows(fit.model?.sigma?.kind);
  byId("open-error").textContent = isFit ? "" : `${file.name} is not JSON with a market and a model, as a saved fit is.`;
  if (!isFit) return;
  preset.value = "Fitted";
  model.fill(fit, fit.model.quoted_until ?? (fit.market.valuation_time ?? 0) + 1);
  model.form.requestSubmit();
});
