"""Plant units: what each spelling means, and which spellings mean too many things.

pint does the arithmetic, but sees only these definitions. Its own list reads `T/h` as tesla per
hour and `mt` as a kilogram, and takes longer to load than a spec takes to validate.
"""

DEFINITIONS = """
meter = [length]
second = [time]
kilogram = [mass]
kelvin = [temperature]
normal_m3 = [normal_volume]
standard_m3 = [standard_volume]
standard_ft3 = [standard_feet]
percent = 0.01
minute = 60 * second
hour = 60 * minute
day = 24 * hour
inch = 0.0254 * meter
foot = 12 * inch
liter = 0.001 * meter ** 3
gallon = 231 * inch ** 3
pound = 0.45359237 * kilogram
gravity = 9.80665 * meter / second ** 2
newton = kilogram * meter / second ** 2
pascal = newton / meter ** 2
joule = newton * meter
watt = joule / second
btu = 1055.05585262 * joule
rankine = 5 / 9 * kelvin
water = 1000 * kilogram / meter ** 3 * gravity
mercury = 13595.1 * kilogram / meter ** 3 * gravity
"""

# Spellings, separated by spaces, and their meaning. Case is ignored, except in CASE_MATTERS.
SPELLINGS = {
    "m meter meters metre metres м 米": "meter",
    "km": "1e3 * meter",
    "dm": "1e-1 * meter",
    "cm": "1e-2 * meter",
    "mm": "1e-3 * meter",
    "um μm micron": "1e-6 * meter",
    "in inch inches": "inch",
    "ft foot feet": "foot",
    "mi mile miles": "5280 * foot",
    "s sec second seconds с 秒": "second",
    "min minute minutes": "minute",
    "h hr hrs hour hours ч час 小时 时": "hour",
    "d day days": "day",
    "week weeks": "7 * day",
    "kg kilogram kilograms кг 千克 公斤": "kilogram",
    "g gram": "1e-3 * kilogram",
    "t tonne tonnes te metric_ton т 吨": "1e3 * kilogram",
    "kt": "1e6 * kilogram",
    "lb lbs lbm pound pounds": "pound",
    "klb klbs klbm": "1e3 * pound",
    "mmlb": "1e6 * pound",
    "short_ton": "2000 * pound",
    "long_ton": "2240 * pound",
    "pph": "pound / hour",
    "kpph": "1e3 * pound / hour",
    "l liter litre liters litres": "liter",
    "kl": "1e3 * liter",
    "thousand_m3": "1e3 * meter ** 3",
    "million_m3": "1e6 * meter ** 3",
    "megaliter megalitre megaliters megalitres": "1e6 * liter",
    "mld": "1e6 * liter / day",
    "gal usgal": "gallon",
    "kgal": "1e3 * gallon",
    "gpm usgpm": "gallon / minute",
    "gph": "gallon / hour",
    "gpd": "gallon / day",
    "mgd": "1e6 * gallon / day",
    "lpm": "liter / minute",
    "lps": "liter / second",
    "cfh acfh": "foot ** 3 / hour",
    "cfm acfm": "foot ** 3 / minute",
    "nm3": "normal_m3",
    "knm3": "1e3 * normal_m3",
    "mmnm3": "1e6 * normal_m3",
    "sm3 scm": "standard_m3",
    "ksm3": "1e3 * standard_m3",
    "mmsm3 mmscm": "1e6 * standard_m3",
    "scmh": "standard_m3 / hour",
    "scmd": "standard_m3 / day",
    "mmscmd": "1e6 * standard_m3 / day",
    "scf": "standard_ft3",
    "kscf mscf": "1e3 * standard_ft3",
    "mmscf": "1e6 * standard_ft3",
    "scfm": "standard_ft3 / minute",
    "scfh": "standard_ft3 / hour",
    "scfd": "standard_ft3 / day",
    "kscfm mscfm": "1e3 * standard_ft3 / minute",
    "kscfh mscfh": "1e3 * standard_ft3 / hour",
    "kscfd mscfd": "1e3 * standard_ft3 / day",
    "mmscfh": "1e6 * standard_ft3 / hour",
    "mmscfd": "1e6 * standard_ft3 / day",
    "pa pascal": "pascal",
    "hpa mbar": "1e2 * pascal",
    "kpa кпа 千帕": "1e3 * pascal",
    "bar бар": "1e5 * pascal",
    "atm": "101325 * pascal",
    "psi": "pound * gravity / inch ** 2",
    "kgf kp": "kilogram * gravity",
    "lbf": "pound * gravity",
    "n": "newton",
    "mh2o mwc mwg mws": "meter * water",
    "mmh2o mmwc mmwg": "1e-3 * meter * water",
    "inh2o inwc inwg": "inch * water",
    "fth2o ftwc": "foot * water",
    "mmhg": "1e-3 * meter * mercury",
    "torr": "101325 / 760 * pascal",
    "inhg": "inch * mercury",
    "k kelvin degk c degc celsius": "kelvin",
    "f degf fahrenheit degr rankine": "rankine",
    "j": "joule",
    "kj": "1e3 * joule",
    "gj": "1e9 * joule",
    "kcal": "4186.8 * joule",
    "btu": "btu",
    "mmbtu": "1e6 * btu",
    "gcal": "4186.8e6 * joule",
    "wh": "watt * hour",
    "kwh": "1e3 * watt * hour",
    "gwh": "1e9 * watt * hour",
    "w": "watt",
    "kw": "1e3 * watt",
    "cp": "1e-3 * pascal * second",
    "upa μpa": "1e-6 * pascal",
    "mph": "5280 * foot / hour",
    "% percent pct": "percent",
}

CASE_MATTERS = {
    "MPa Mpa MPA МПа 兆帕": "1e6 * pascal",
    "mPa": "1e-3 * pascal",
    "MW": "1e6 * watt",
    "mW": "1e-3 * watt",
    "MWh": "1e6 * watt * hour",
    "MJ": "1e6 * joule",
    "mL": "1e-3 * liter",
    "ms": "1e-3 * second",
}

# Kelvin at the scale's zero.
TEMPERATURE_ZEROS = {
    "c degc celsius": 273.15,
    "f degf fahrenheit": 459.67 * 5 / 9,
}

_TONS = "t (1000 kg), short_ton (2000 lb) or long_ton (2240 lb)"
AMBIGUOUS = {
    "ton tons": _TONS,
    "mt": "t (1000 kg) or kt (1000 t)",
    "tph": "t/h (1000 kg), short_ton/h (2000 lb) or long_ton/h (2240 lb)",
    "tpd": "t/d (1000 kg), short_ton/d (2000 lb) or long_ton/d (2240 lb)",
    "mlb mlbs mlbm": "klb (a thousand pounds) or MMlb (a million pounds)",
    "mpph": "klb/h (a thousand pounds) or MMlb/h (a million pounds)",
    "mpa": "MPa (megapascal) or mPa (millipascal)",
    "mg": "t (1000 kg) or g",
    "ml": "mL (a millilitre) or megalitre",
    "mgal": "kgal (a thousand gallons), or MGD for a million a day",
    "mcf mcfh mcfd mmcf mmcfh mmcfd": "Mscf (a thousand standard cubic feet) or MMscf (a million)",
    "msm3 mscm mscmh mscmd": "kSm3 (a thousand standard cubic metres) or MMSm3 (a million)",
    "mnm3": "kNm3 (a thousand normal cubic metres) or MMNm3 (a million)",
}

# To a plant these are thousands or millions of cubic metres, and to SI a cube of that length.
NEVER_CUBED = ("mm", "km")

# Kind: (a unit of it, how a message names it, units to suggest).
KINDS = {
    "mass_flow": ("kilogram / second", "a flow", "t/h or kg/s"),
    "volume_flow": ("meter ** 3 / second", "a flow", "m3/h"),
    "normal_flow": ("normal_m3 / second", "a flow", "Nm3/h"),
    "standard_flow": ("standard_m3 / second", "a flow", "Sm3/h"),
    "scf_flow": ("standard_ft3 / second", "a flow", "MMSCFD"),
    "pressure": ("pascal", "a pressure", "barg, bara or kPa"),
    "temperature": ("kelvin", "a temperature", "degC, degF or K"),
    "length": ("meter", "a length", "m or mm"),
    "area": ("meter ** 2", "an area", "m2"),
    "duration": ("second", "a duration", "s, min or h"),
    "mass": ("kilogram", "a mass", "t or kg"),
    "volume": ("meter ** 3", "a volume", "m3"),
    "normal_volume": ("normal_m3", "a normal volume", "Nm3"),
    "standard_volume": ("standard_m3", "a standard volume", "Sm3"),
    "scf_volume": ("standard_ft3", "a standard volume", "scf"),
    "speed": ("meter / second", "a speed", "m/s"),
    "density": ("kilogram / meter ** 3", "a density", "kg/m3"),
    "viscosity": ("pascal * second", "a viscosity", "mPa*s or cP"),
    "conductivity": ("watt / meter / kelvin", "a thermal conductivity", "W/(m*K)"),
    "heat_transfer": ("watt / meter ** 2 / kelvin", "a heat transfer coefficient", "W/(m2*K)"),
    "heat_capacity": ("joule / kilogram / kelvin", "a heat capacity", "kJ/(kg*K)"),
    "enthalpy": ("joule / kilogram", "a specific enthalpy", "kJ/kg"),
    "power": ("watt", "a power", "kW or MW"),
    "conductance": ("watt / kelvin", "a thermal conductance", "kW/K"),
    "energy": ("joule", "an energy", "kWh, MWh or GJ"),
    "fraction": ("percent", "a fraction", "%"),
    "resistance": ("1 / meter ** 4", "a resistance", "1/m4 or h2/m5"),
    "head_resistance": ("second ** 2 / meter ** 5", "a resistance", "h2/m5"),
    "volume_resistance": ("kilogram / meter ** 7", "a resistance", "kPa/(m3/h)^2"),
    "mass_resistance": ("1 / kilogram / meter", "a resistance", "bar/(t/h)^2"),
}

# What a spec asks for, and the kinds that can serve.
FAMILIES = {
    "flow": ("mass_flow", "volume_flow", "normal_flow", "standard_flow", "scf_flow"),
    "resistance": ("resistance", "head_resistance", "volume_resistance", "mass_resistance"),
}
