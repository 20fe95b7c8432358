# Times one work in hesim. Usage: Rscript hesim.R WORK DRAWS FOLDER
# Reads its inputs from FOLDER; writes there each draw's totals, and prints the seconds taken.
suppressMessages({library(hesim); library(data.table)})
args <- commandArgs(trailingOnly = TRUE)
n <- as.integer(args[2])
input <- function(name) fread(file.path(args[3], paste0(name, ".csv")))
set.seed(1)

# A file of coefficients has their means in its first row and their covariance below.
coefficients <- function(name) {
  table <- as.matrix(input(name))
  MASS::mvrnorm(n, table[1, ], table[-1, ])
}

weibull <- function(name) {
  beta <- coefficients(name)
  shape <- beta[, 1, drop = FALSE]
  colnames(shape) <- "one"
  params_surv(coefs = list(shape = shape, scale = beta[, -1]), dist = "weibull")
}

hip <- function() {
  frame <- hesim_data(
    strategies = data.table(strategy_id = 1:2, new = 0:1),
    patients = data.table(patient_id = 1, age = 60)
  )
  beta <- as.matrix(input("weibull"))
  rng <- define_rng(list(
    b = multi_normal_rng(mu = mu, Sigma = sigma),
    op1 = beta_rng(shape1 = 2, shape2 = 98),
    op2 = beta_rng(shape1 = 2, shape2 = 98),
    again = beta_rng(shape1 = 4, shape2 = 96),
    u = beta_rng(mean = c(a = 0, b = .85, c = .3, d = .75), sd = c(0, .03, .03, .04)),
    care = gamma_rng(mean = c(a = 0, b = 0, c = 5294, d = 0), sd = c(0, 0, 1487, 0))
  ), n = n)
  moves <- define_tparams({
    g <- exp(b$shape)
    fail <- 1 - exp(exp(b$one + b$age * age + b$new * new) * ((time - 1)^g - time^g))
    die <- c(.0067, .0193, .0535, .1548)[findInterval(age + time, c(0, 65, 75, 85))]
    list(tpmatrix = tpmatrix(
      0, C, 0, 0, op1,
      0, C, fail, 0, die,
      0, 0, 0, C, op2 + die,
      0, 0, again, C, die,
      0, 0, 0, 0, 1
    ))
  }, times = 1:60)
  values <- define_tparams(list(utility = u, costs = list(device = 394 + 185 * new, care = care)))
  definition <- define_model(
    tparams_def = list(moves, values), rng_def = rng,
    params = list(mu = beta[1, ], sigma = beta[-1, ])
  )
  methods <- list(device = list(method = "starting"), care = list(method = "wlos"))
  model <- create_CohortDtstm(definition, expand(frame), cost_args = methods)
  model$sim_stateprobs(n_cycles = 60)
  model$sim_qalys(dr = .015, integrate_method = "riemann_right")
  model$sim_costs(dr = .06, integrate_method = "riemann_right")
  model$summarize()
}

oncology_frame <- function() {
  hesim_data(
    strategies = data.table(strategy_id = 1:3, new1 = c(0, 1, 0), new2 = c(0, 0, 1)),
    patients = input("patients")[, `:=`(patient_id = .I, one = 1)],
    states = data.table(state_id = 1:2)
  )
}

oncology_values <- function(frame, later_cost) {
  values <- function(table, dist, ...) {
    create_StateVals(stateval_tbl(table, dist = dist), n = n, hesim_data = frame, ...)
  }
  drug <- CJ(strategy_id = 1:3, state_id = 1:2, time_start = c(0, .25))
  drug[, est := ifelse(state_id == 1, c(2000, 12000, 15000)[strategy_id],
                       ifelse(time_start == 0, 1500, later_cost))]
  if (later_cost == 1500) drug <- drug[time_start == 0][, time_start := NULL]
  care <- c(2000, 9500)
  list(
    utility = values(data.table(state_id = 1:2, mean = c(.8, .6), se = c(.02, .05)), "beta"),
    costs = list(
      drug = values(drug, "fixed", time_reset = later_cost != 1500),
      medical = values(data.table(state_id = 1:2, mean = care, se = care), "gamma")
    )
  )
}

discounted <- function(model) {
  model$sim_qalys(dr = .03)
  model$sim_costs(dr = .03)
  model$summarize()
}

individual <- function() {
  frame <- oncology_frame()
  rows <- expand(frame)
  laws <- lapply(c("progression", "death_stable", "death_progressed"), weibull)
  moves <- create_IndivCtstmTrans(
    params_surv_list(laws), input_data = rows, clock = "reset", start_age = frame$patients$age,
    trans_mat = rbind(c(NA, 1, 2), c(NA, NA, 3), c(NA, NA, NA))
  )
  values <- oncology_values(frame, 1200)
  model <- IndivCtstm$new(moves, values$utility, values$costs)
  model$sim_disease(max_age = 100)
  discounted(model)
}

partitioned <- function() {
  frame <- oncology_frame()
  laws <- params_surv_list(weibull("pfs"), weibull("os"))
  values <- oncology_values(frame, 1500)
  model <- Psm$new(create_PsmCurves(laws, input_data = expand(frame)), values$utility, values$costs)
  model$sim_survival(t = seq(0, 30, by = .1))
  model$sim_stateprobs()
  discounted(model)
}

fixed_values <- function(frame, est, ...) {
  table <- stateval_tbl(data.table(state_id = seq_along(est), est = est), dist = "fixed")
  create_StateVals(table, n = n, hesim_data = frame, ...)
}

continuous_hip <- function() {
  frame <- hesim_data(
    strategies = data.table(strategy_id = 1:2, new = 0:1),
    patients = data.table(patient_id = 1:1000, one = 1),
    states = data.table(state_id = 1:4)
  )
  column <- function(x) cbind(one = rep_len(x, n))
  constant <- function(rate) params_surv(list(rate = column(log(rate))), "exp")
  people <- function(extra) {
    rates <- lapply(c(.0067, .0193, .0535, .1548), function(rate) column(log(rate + extra)))
    params_surv(setNames(rates, paste0("rate", 1:4)), "pwexp", aux = list(time = c(0, 5, 15, 25)))
  }
  operation <- -log(1 - rbeta(n, 2, 98))
  scale <- cbind(column(-5.490935 - .0367022 * 60), new = -1.344474)
  laws <- params_surv_list(
    constant(2), constant(operation),
    params_surv(list(shape = column(.3740968), scale = scale), "weibullPH"), people(0),
    params_surv(list(est = column(1)), "fixed"), people(operation),
    constant(-log(1 - rbeta(n, 4, 96))), people(0)
  )
  ways <- matrix(NA, 5, 5)
  ways[cbind(rep(1:4, each = 2), c(2, 5, 3, 5, 4, 5, 3, 5))] <- 1:8
  moves <- create_IndivCtstmTrans(
    laws, input_data = expand(frame), trans_mat = ways, clock = "forward", start_age = 60
  )
  device <- CJ(strategy_id = 1:2, state_id = 1:4)[, est := c(394, 579)[strategy_id] * (state_id == 1)]
  device <- stateval_tbl(device, dist = "fixed")
  costs <- list(
    device = create_StateVals(device, n = n, hesim_data = frame, method = "starting"),
    care = fixed_values(frame, c(0, 0, 5294, 0))
  )
  model <- IndivCtstm$new(moves, fixed_values(frame, c(0, .85, .3, .75)), costs)
  model$sim_disease(max_t = 60, max_age = 120)
  model$sim_qalys(dr = .015)
  model$sim_costs(dr = .06)
  model$summarize()
}

reversible <- function() {
  frame <- hesim_data(
    strategies = data.table(strategy_id = 1:2, new = 0:1),
    patients = input("patients")[, `:=`(patient_id = .I, one = 1)],
    states = data.table(state_id = 1:2)
  )
  moves <- create_IndivCtstmTrans(
    params_surv_list(lapply(paste0("move", 0:3), weibull)), input_data = expand(frame),
    trans_mat = rbind(c(NA, 1, 2), c(3, NA, 4), c(NA, NA, NA)), clock = "reset",
    start_age = frame$patients$age
  )
  costs <- list(care = fixed_values(frame, c(1000, 1500)))
  model <- IndivCtstm$new(moves, fixed_values(frame, c(.85, .65)), costs)
  model$sim_disease(max_age = 100)
  discounted(model)
}

seconds <- system.time(totals <- get(args[1])())[["elapsed"]]
costs <- totals$costs[category == "total", .(sample, strategy_id, cost = costs)]
both <- merge(costs, totals$qalys[, .(sample, strategy_id, effect = qalys)])
fwrite(both[order(sample, strategy_id)], file.path(args[3], "totals.csv"))
cat(seconds)
