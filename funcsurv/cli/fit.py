"""Fit a model and print its summary."""

import argparse

import funcsurv as fs
from funcsurv.cli import data, images, models
from funcsurv.io.writing import check_outputs
from funcsurv.tables.table import checked_ending

EXAMPLES = """\
  funcsurv fit pbc 'Surv(time, event) ~ age + female + fpc(log_bili, r="aic")'
  funcsurv fit cohort.xlsx 'Surv(time, status == 2) ~ age + lf(act)' --curves act.csv --report fit.html
  funcsurv fit DTI2.RData 'pasat ~ I(visit > 1) + lf(cca)' --groups id --save dti.fsm
  funcsurv fit pbc 'Surv(time, event) ~ age + C(stage)' --save-table table2.docx --label 'age=Age, years'
  funcsurv fit pbcseq 'Surv(time, status) ~ s(age) + treated' --cause 2
  funcsurv fit pbcseq 'Surv(time, status) ~ treated' --model kaplan-meier --report curves.html
  funcsurv fit pbcseq 'Surv(time, status == 2) ~ age + np.log(last(bili))' --landmark 1 2 3 --horizon 5
  funcsurv fit pbcseq 'Surv(time, status == 2) ~ tv(edema0, cuts=[2]) + current(np.log(bili))'
  funcsurv fit heart 'Surv(wait_time, futime, fustat) ~ mscore' --additive age --method wls
  funcsurv fit bladder 'Surv(start, stop, status == 1) ~ size' --subject id --max-events 5 --alpha cv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", help=data.DATA_HELP)
    parser.add_argument("formula", help="in single quotes; a curve is the columns W_1, W_2, ...")
    models.add_outputs(parser, "the model, for funcsurv predict or funcsurv.load")
    parser.add_argument(
        "--save-map",
        action="append",
        metavar="[CURVE=]FILE",
        help="write the coefficient of images as .nii.gz, or of a surface as .shape.gii",
    )
    parser.add_argument("--save-table", metavar="FILE", help="write the estimates as .docx, .tex, .html, .md or .csv")
    parser.add_argument(
        "--label",
        action="append",
        metavar="NAME=TEXT",
        help="in the table and the report, the text for a variable or a level",
    )
    parser.add_argument(
        "--effect-window",
        action="append",
        nargs=2,
        type=float,
        metavar=("LO", "HI"),
        help="in the table, a row for the curves' effect over this window",
    )
    models.add_arguments(parser)
    data.add_arguments(parser)


def _check_table(args: argparse.Namespace) -> None:
    """Refuse a table's bad options before the fit."""
    if args.save_table is None:
        if args.effect_window:
            raise fs.FuncsurvError("--effect-window describes a table. Add --save-table FILE.")
        return
    checked_ending(args.save_table)
    check_outputs({"--save": args.save, "--report": args.report, "--save-table": args.save_table}, data.inputs(args))


def _labels(args: argparse.Namespace) -> dict[str, str]:
    if args.label and args.save_table is None and not args.report:
        raise fs.FuncsurvError("--label describes a table or a report. Add --save-table FILE or --report FILE.html.")
    labels = {}
    for given in args.label or []:
        name, equals, text = given.partition("=")
        if not equals:
            raise fs.FuncsurvError(f"--label takes NAME=TEXT, as in --label 'age=Age, years'; got {given!r}.")
        labels[name] = text
    return labels


def run(args: argparse.Namespace) -> None:
    request = models.Request.of(args, args.formula)
    if request.name == "landmark" and request.cause is not None:
        raise fs.FuncsurvError("A landmark model fits every cause. Leave out --cause.")
    models.check_files(args, data.inputs(args))
    images.check_maps(args, data.inputs(args))
    _check_table(args)
    labels = _labels(args)
    data.check_formula(args, args.formula)
    frame = data.read(args, [args.formula, *request.mentions])
    res = request.fit(args.formula, frame)
    shown = res if request.cause is None else res[request.cause]
    try:
        models.show(res, shown, args, labels)
    finally:  # the maps and the table are still wanted if the reader of a pipe has left
        images.save_maps(shown, args)
        if args.save_table is not None:
            fs.table(shown, labels, args.effect_window).save(args.save_table)
