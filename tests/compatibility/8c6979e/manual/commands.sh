funcsurv fit pbc 'Surv(time, event) ~ age + female + fpc(log_bili, r="aic")'
funcsurv fit pbc 'Surv(time, event) ~ age + fpc(log_bili)' --save pbc.fsm --report pbc.html
funcsurv predict pbc.fsm pbc --times 2 5 --keep id --out survival.csv
funcsurv fit pbc 'albumin ~ age + lf(log_bili)'
funcsurv fit pbcseq 'Surv(time, cause) ~ age + treated' --cause death
funcsurv fit pbcseq 'Surv(time, cause) ~ treated' --model kaplan-meier --report curves.html
funcsurv fit heart 'Surv(futime, fustat) ~ surgery' --additive age
funcsurv fit bladder 'Surv(start, stop, status == 1) ~ size' --subject id --max-events 4 --alpha cv
funcsurv fit pbcseq 'Surv(time, status == 2) ~ age + last(albumin)' --landmark 1 2 3 --horizon 5
funcsurv validate pbc 'Surv(time, event) ~ age' 'both=Surv(time, event) ~ age + albumin' --times 2 5 --report scores.html
funcsurv reproduce cox-aalen-heart
funcsurv reproduce                                    # lists the studies
funcsurv reproduce flcrm-size --jobs 2 --out tables   # CSV, Markdown, LaTeX and figures; resumes if interrupted
