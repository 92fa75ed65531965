"""What the measures are called, and which way is better."""

_HIGHER_IS_BETTER = ("psnr", "ssim", "mcc", "cnr_", "detectability")
HEADLINE = {
    "rmse": "RMSE",
    "detectability": "Detectability",
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "mcc": "Matthews",
    "held_out_error": "Held-out error",
    "noise": "Noise",
    "noise_frequency": "Noise frequency",
    "resolution": "Edge FWHM",
    "ttf50": "TTF 50%",
    "squared_bias": "Squared bias",
    "variance": "Variance",
}
_TITLES = {
    "rmse": "RMSE",
    "detectability": "detectability",
    "psnr": "PSNR",
    "ssim": "SSIM",
    "mcc": "Matthews correlation",
    "cnr": "contrast-to-noise",
    "held_out_error": "relative error on held-out views",
}


def title_of(metric: str) -> str:
    kind, _, region = metric.partition("_")
    return _TITLES.get(metric) or f"{_TITLES[kind]} in the region {region}"


def sign_of(metric: str) -> int:
    """The metric times this is less for the better method."""
    return -1 if metric.startswith(_HIGHER_IS_BETTER) else 1
