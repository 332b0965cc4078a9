"""Made-up values in the layouts that agencies export. Each holds k a day in month k."""

import pytest
from reading import read, table

import jaxres

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# The text, its unit, and the keys that it needs besides.
EXPORTS = {
    "GRDC": (
        "# missing values are indicated by -999.000\n# Catchment area (km²):  42.0\n"
        "# Altitude (m ASL):  8.0\n# Unit of measure:  m³/s\n#  YYYY-MM-DD - Date\n# DATA\n"
        + table("YYYY-MM-DD;hh:mm; Value", "%F;--:--;  %-m.000"),
        "m3/s",
        {"decimal": "."},
    ),
    "eHYD": (
        "Messstelle:   ;Mühle\nHZB-Nummer:   ;200001\nPegelnullpunkt:\n gültig seit: ;Höhe"
        " [m ü.A.]:\n"
        "  01.01.1976  ;316,78\nKoordinaten:\n gültig seit: ;Länge:   ;Breite:\n"
        "  01.01.1953  ;16 17 11 ;47 18 50\n"
        "Exportzeitraum: ;01.01.2021 00:00; bis ;01.04.2021 00:00\n"
        "Einheit:  ;[m³/s]\n"
        + table("Werte:", "%d.%m.%Y 00:00:00  ;  %-m,00")
        + "01.04.2021 00:00:00;Lücke",
        "m3/s",
        {},
    ),
    "ZRXP": (
        table(
            "#SANR5|*|SNAMEMill|*|\n#TZUTC+1|*|RINVAL-777|*|\n#CUNITl/s|*|\n#LAYOUT(timestamp,value)|*|",
            "%Y%m%d000000 %-m",
        ),
        "l/s",
        {},
    ),
    "NRFA": (
        table(
            "file,timestamp,2022-05-01T10:00:00\nstation,id,39001\ndataType,units,m3/s\n"
            "dataType,period,day (P1D)\ndata,first,2021-01-01\ndata,last,2021-03-31",
            "%F,%-m.000",
        ),
        "m3/s",
        {},
    ),
    "Water Survey of Canada": (
        table(
            "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n"
            " ID,PARAM,Date,Value,SYM",
            "05AB001,1,%Y/%m/%d,%-m.0,B\n05AB001,2,%Y/%m/%d,7.5,",
        ),
        "m3/s",
        {"where": {"PARAM": 1}},
    ),
    "Bureau of Meteorology": (
        table(
            "#Station Long Name,Mill\n#Unit Name,cumec\n"
            "#Timestamp,Value,Quality Code,Interpolation Type",
            "%FT00:00:00.000+10:00,%-m.0,10,603",
        ),
        "cumec",
        {"column": "value"},
    ),
    "Hydstra": (
        table(
            '"Time","410001",""\n"and","141.00",""\n"Date","Discharge (ML/d)",""\n"","Mean","Qual"',
            "00:00:00 %d/%m/%Y,%-m.000,130",
        ),
        "ML/d",
        {"column": 2},
    ),
    "NVE": (
        table("# Tidsserie\nTidspunkt;Vannføring (m³/s);Korrigert", "%F 11:00:00Z;%-m,0;0"),
        "m3/s",
        {"column": "Vannføring"},
    ),
    "HEC-DSS": (
        table(
            "A,,RIVER\nB,,DAM\nC,,FLOW-IN\nE,,\nF,,OBS\nUnits,,CFS\nType,,PER-AVER",
            "%-j,%d%b%Y 24:00,%-m.0",
        ),
        "CFS",
        {"column": 3},
    ),
    "Dataquery": (
        table("Date Time,DAM.Flow-In.Ave.~1Day.1Day [kcfs]", "%d-%b-%Y 23:00,%-m.0"),
        "kcfs",
        {},
    ),
    "Corps report": (
        "                 MILL LAKE\n\n"
        + table(
            "    Date    Time   Elevation    Inflow   Release\n"
            "                      ft-msl       cfs       cfs\n" + "_" * 48,
            "%d%b%Y   2400      552.10       %-m.0      12.0",
        ),
        "cfs",
        {"column": "Inflow"},
    ),
    "Hydromet": (
        table("Flows in cfs\nBEGIN DATA\nDATE      ,   MIL QD", "%m/%d/%Y,     %-m.00")
        + "END DATA",
        "cfs",
        {},
    ),
    "USGS OGC": (
        table(
            "x,y,id,monitoring_location_id,parameter_code,statistic_id,time,value,unit_of_measure,last_modified",
            "-80.5,25.5,a%j-b,USGS-01,00060,00003,%F,%-m,ft^3/s,2025-03-10 12:00:01.123456+00:00",
        ),
        "ft^3/s",
        {"column": "value"},
    ),
}
SIZES = {"m3/s": 0.0864, "cumec": 0.0864, "l/s": 8.64e-5, "ML/d": 1e-3, "kcfs": 2.4465755455}


@pytest.mark.parametrize("agency", EXPORTS)
def test_an_export_needs_its_unit_and_then_reads(agency):
    text, unit, keys = EXPORTS[agency]
    with pytest.raises(jaxres.InputError) as refusal:
        read(text, **keys)
    assert f'set unit = "{unit}"' in str(refusal.value)
    size = SIZES.get(unit, SIZES["kcfs"] / 1000)
    assert read(text, unit=unit, **keys) == pytest.approx([31 * size, 56 * size, 93 * size])
