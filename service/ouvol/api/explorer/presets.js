const paper = (sigma, alpha = 1) => ({
  market: { spot: 1, rate: 0.02, dividend_yield: 0 },
  model: { alpha, k: 0.1, y0: 0.1, mean: 0, correlation: 0, sigma },
});
const equity = (model) => ({ market: { spot: 100, rate: 0.03, dividend_yield: 0.01 }, model });

export const presets = {
  "Skewed equity (Scott)": equity({
    alpha: 3, k: 0.9, y0: 0.1, mean: 0, correlation: -0.7, sigma: { kind: "scott", scale: 0.2 },
  }),
  "The paper: |y| + 0.2": paper({ kind: "abs_affine", a: 1, b: 0.2 }),
  "The paper: |y| + 0.2, fast reversion": paper({ kind: "abs_affine", a: 1, b: 0.2 }, 100),
  "The paper: exp(y) + 0.2": paper({ kind: "exp_shifted", c: 0.2 }),
  "A polynomial": equity({
    alpha: 3, k: 1.4, y0: 0, mean: 0, correlation: -0.7, sigma: { kind: "polynomial", coefficients: [0.14, 0.13, 0.03, 0.02] },
  }),
  "Your own expression": equity({
    alpha: 1.5, k: 1.2, y0: -0.5, mean: -0.3, correlation: -0.4,
    sigma: {
      kind: "expression",
      variance: "floor + span / (1 + exp(-2*y))",
      parameters: { floor: 0.01, span: 0.2 },
    },
  }),
};
