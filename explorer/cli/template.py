"""What is the lightest steel cantilever that carries its load without yielding or sagging?"""

import explorer as ex


# Put your own physics here: the arguments are the inputs, and the dict holds the outputs.
@ex.model(
    units={
        "width": "mm",
        "height": "mm",
        "length": "mm",
        "force": "N",
        "mass": "kg",
        "stress": "MPa",
        "sag": "mm",
    }
)
def cantilever(width: float, height: float, length: float = 500.0, force: float = 1000.0) -> dict:
    return {
        "mass": 7.85e-6 * width * height * length,
        "stress": 6 * force * length / (width * height**2),
        "sag": 4 * force * length**3 / (210_000 * width * height**3),
        "aspect": height / width,
    }


study = ex.Study(
    cantilever,
    variables={"width": ex.Real(5, 50), "height": ex.Real(10, 100)},
    fixed={"length": "0.5 m"},
    minimize="mass",
    constraints=["stress <= 160 MPa", "sag <= 2 mm", "aspect <= 4"],
    uncertain={"force": ex.Normal(std=50), "height": ex.Normal(std=0.1)},
)
