# Rscript answers.R JOBS.json ANSWERS.json
# Each job is a panel's file and some R code, which sees that panel as df. An answer maps melo's names of terms to
# their estimate and standard error.
suppressMessages(library(fixest))
setFixest_nthreads(1)
setFixest_estimation(fixef.tol = 1e-10)
data.table::setDTthreads(1)

rows <- function(terms, ...) {
  values <- unname(cbind(...))
  setNames(lapply(seq_along(terms), function(at) values[at, ]), terms)[!is.na(values[, 1])]
}

coefficient_rows <- function(table, columns = 1:2) {
  terms <- sub("^d$", "att", sub("^ATT$", "att", sub("^(t|since)::", "event_", rownames(table))))
  rows(terms, table[, columns, drop = FALSE])
}

group_time_rows <- function(fit, balance = NULL) {
  is_base <- fit$att %in% 0 & is.na(fit$se)
  found <- rows(sprintf("att(%d, %d)", fit$group, fit$t), ifelse(is_base, NA, fit$att), fit$se)
  overall <- c(simple = "att", group = "att_group", dynamic = "att_dynamic", calendar = "att_calendar")
  prefix <- c(group = "cohort_", dynamic = "event_", calendar = "period_")
  for (type in names(overall)) {
    mean <- did::aggte(fit, type, balance_e = if (type == "dynamic") balance, na.rm = TRUE)
    found <- c(found, rows(overall[[type]], mean$overall.att, mean$overall.se))
    if (type != "simple") {
      is_base <- mean$att.egt %in% 0 & is.na(mean$se.egt)
      found <- c(found, rows(paste0(prefix[[type]], mean$egt), ifelse(is_base, NA, mean$att.egt), mean$se.egt))
    }
  }
  found
}

sunab_rows <- function(fit) {
  c(coefficient_rows(aggregate(fit, "att")), coefficient_rows(coeftable(fit)))
}

# The same regression with its cells written out, for a cohort that lacks its base period or every later one.
sunab_by_cells <- function(df, covariates, weights, cluster) {
  df$since <- ifelse(df$g > max(df$t), -1, df$t - df$g)
  df$cell <- ifelse(df$since == -1, "base", paste(df$g, df$since))
  df$weight <- if (is.null(weights)) 1 else df[[weights]]
  fit <- feols(xpd(y ~ i(cell, ref = "base") + .[covariates] | id + t), df, weights = ~weight, cluster = cluster)
  used <- df[obs(fit), ]
  used <- used[used$since != -1 & used$g %in% used$g[used$since == -1], ]
  steps <- sort(unique(used$since))
  found <- sapply(c(list(used$since >= 0), lapply(steps, `==`, used$since)), function(chosen) {
    share <- proportions(tapply(used$weight[chosen], paste0("cell::", used$cell[chosen]), sum))
    c(sum(share * coef(fit)[names(share)]), sqrt(share %*% vcov(fit)[names(share), names(share)] %*% share))
  })
  c(rows(c("att", paste0("event_", steps)), t(found)), coefficient_rows(coeftable(fit)[covariates, , drop = FALSE]))
}

imputation_rows <- function(table) {
  rows(ifelse(table$term == "treat", "att", paste0("event_", table$term)), table$estimate, table$std.error)
}

bacon_rows <- function(pairs) {
  kinds <- c(
    "Treated vs Untreated" = "treated_vs_never", "Earlier vs Later Treated" = "earlier_vs_later",
    "Later vs Earlier Treated" = "later_vs_earlier", "Later vs Always Treated" = "later_vs_always"
  )
  sums <- rowsum(cbind(pairs$estimate * pairs$weight, pairs$weight), kinds[pairs$type])
  rows(c("att", rownames(sums)), c(sum(sums[, 1]), sums[, 1] / sums[, 2]), c(1, sums[, 2]))
}

# Theorem 3 of Borusyak, Jaravel and Spiess (2024) in dense matrices, for the overall effect and each horizon.
# With `twice`, the weights enter both cross-products once more than in the theorem.
imputation_by_formula <- function(df, first_stage, weights, cluster, twice = FALSE) {
  z <- model.matrix(update(first_stage, ~ . + factor(id) + factor(t)), df)
  on <- df$d == 1
  w <- df[[weights]]
  gap <- df$y - drop(z %*% lm.wfit(z[!on, ], df$y[!on], w[!on])$coefficients)
  since <- df$t - df$g
  horizons <- sort(unique(since[on]))
  found <- sapply(c(list(on), lapply(horizons, function(at) on & since == at)), function(chosen) {
    v <- w * chosen / sum(w * chosen)
    effect <- sum(v * gap)
    again <- if (twice) w else 1
    v[!on] <- -w[!on] * z[!on, ] %*% solve(crossprod(z[!on, ], (again * w * z)[!on, ]), crossprod(z, again * v))
    centre <- ave(v^2 * gap, df$g, since, FUN = sum) / ave(v^2, df$g, since, FUN = sum)
    c(effect, sqrt(sum(rowsum(v * (gap - ifelse(chosen, centre, 0)), df[[cluster]])^2)))
  })
  rows(c("att", paste0("event_", horizons)), t(found))
}

# The changes to the data that docs/agreement.md states as rules.
in_positions <- function(df) {
  times <- sort(unique(df$t))
  place <- function(at) ifelse(at > max(times), length(times) + at - max(times), match(at, times)) + 2000
  transform(df, g = ifelse(g == 0, 0, place(g)), t = place(t))
}

without_always_treated <- function(df, anticipation = 0) df[df$g == 0 | df$g > min(df$t) + anticipation, ]

until_the_last_cohort <- function(df, anticipation = 0) {
  last <- max(df$g)
  transform(df[df$t < last - anticipation, ], g = ifelse(g == last, 0, g))
}

without_late_cohorts <- function(fit) {
  late <- fit$group > max(fit$t)
  fit$att[late] <- NA
  fit
}

without_unpaired_units <- function(df) df[df$id %in% df$id[df$d == 0], ]

only_complete_units <- function(df) df[ave(df$t, df$id, FUN = length) == length(unique(df$t)), ]

# did 2.5.1 stops if balancing empties a cohort.
without_emptied_cohorts <- function(df, anticipation) {
  end <- if (any(df$g == 0 | df$g > max(df$t) + anticipation)) Inf else max(df$g) - anticipation
  df[df$g %in% only_complete_units(df[df$t < end, ])$g, ]
}

answer <- function(job) {
  scope <- list2env(list(df = read.csv(job$file)))
  tryCatch(
    {
      capture.output(found <- suppressMessages(suppressWarnings(eval(parse(text = job$code), scope))))
      found
    },
    error = function(failure) list(error = conditionMessage(failure))
  )
}

files <- commandArgs(trailingOnly = TRUE)
jsonlite::write_json(lapply(jsonlite::read_json(files[1]), answer), files[2], digits = I(10), na = "null")
