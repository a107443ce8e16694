"""Fit a model and print its summary."""

import argparse

import funcsurv as fs
from funcsurv.cli import data, images, models

EXAMPLES = """\
  funcsurv fit pbc 'Surv(time, event) ~ age + female + fpc(log_bili, r="aic")'
  funcsurv fit cohort.xlsx 'Surv(time, status == 2) ~ age + lf(act)' --curves act.csv --report fit.html
  funcsurv fit DTI2.RData 'pasat ~ I(visit > 1) + lf(cca)' --groups id --save dti.fsm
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
    models.add_arguments(parser)
    data.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    request = models.Request.of(args, args.formula)
    if request.name == "landmark" and request.cause is not None:
        raise fs.FuncsurvError("A landmark model fits every cause. Leave out --cause.")
    models.check_files(args, data.inputs(args))
    images.check_maps(args, data.inputs(args))
    frame = data.read(args, [args.formula, *request.mentions])
    res = request.fit(args.formula, frame)
    shown = res if request.cause is None else res[request.cause]
    try:
        models.show(res, shown, args)
    finally:  # the maps are still wanted if the reader of a pipe has left
        images.save_maps(shown, args)
