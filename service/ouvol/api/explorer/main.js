import "./chain.js";
import { fill, form, setUp } from "./form.js";
import { presets } from "./presets.js";
import "./pricing.js";
import { showExample } from "./request.js";
import { byId, element, schema } from "./service.js";

const { components, paths } = await schema;
setUp(components.schemas);
showExample(paths["/v1/calibrate"].post.requestBody.content["application/json"].examples.scott.value);

const preset = byId("preset");
preset.prepend(...Object.keys(presets).map((name) => element("option", {}, name)));
preset.addEventListener("change", () => {
  fill(presets[preset.value]);
  form.requestSubmit();
});
preset.selectedIndex = 0;
preset.dispatchEvent(new Event("change"));
