"""The floor for throughput: FastAPI parses a price request and does nothing with it. No logs."""

from fastapi import FastAPI

from ouvol import PriceRequest

app = FastAPI()


@app.get("/healthz")
async def health():
    return {}


@app.post("/v1/price")
async def price(request: PriceRequest) -> dict[str, float]:
    return {"price": request.market.spot}
