import { showExample } from "./fitting.js";
import { fill, form, setUp } from "./form.js";
import { presets } from "./presets.js";
import "./pricing.js";
import { byId, element } from "./service.js";

// The schema needs no key, and knows the kinds of sigma and an example to fit.
const { components, paths } = await (await fetch("openapi.json")).json();
setUp(components.schemas);
showExample(paths["/v1/calibrate"].post.requestBody.content["application/json"].examples.scott.value);

const preset = byId("preset");
preset.prepend(...Object.keys(presets).map((name) => element("option", {}, name)));
preset.addEventListener("change", () => {
  fill(presets[preset.value]);
  form.requestSubmit();
});
byId("key").addEventListener("change", () => form.requestSubmit());
preset.selectedIndex = 0;
preset.dispatchEvent(new Event("change"));
