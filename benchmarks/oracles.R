# Other programs' answers, for benchmarks/r_oracles.py. Arguments: a task, and a folder of cases.
arguments <- commandArgs(trailingOnly = TRUE)

credible_sets <- function(case) {
  sets <- susieR::susie(as.matrix(case[, -1]), case$y, L = 10)$sets$cs
  data.frame(signal = rep(seq_along(sets), lengths(sets)), variant = as.integer(unlist(sets)) - 1)
}

elastic_net <- function(case) {
  set.seed(1)
  fit <- glmnet::cv.glmnet(as.matrix(case[, -1]), case$y, alpha = 0.5)
  data.frame(weight = as.vector(coef(fit, s = "lambda.min"))[-1])
}

coloc <- function(case) {
  snp <- as.character(seq_len(nrow(case)))
  gene <- list(snp = snp, beta = case$slope, varbeta = case$slope_se^2, type = "quant", sdY = case$sd[1])
  trait <- list(snp = snp, beta = case$beta, varbeta = case$se^2, type = case$type[1])
  if (trait$type == "quant") trait <- c(trait, list(MAF = case$maf, N = case$n[1]))
  whole <- coloc::coloc.abf(gene, trait)
  columns <- sprintf("PP.H%d.abf", 0:4)
  rows <- list(as.data.frame(t(whole$summary[columns])))
  of_trait <- setNames(whole$results$lABF.df2, whole$results$snp)[snp]  # bf_bf goes by order
  for (signal in grep("^signal", names(case))) {
    found <- coloc::coloc.bf_bf(setNames(case[[signal]], snp), of_trait, p12 = 1e-5)
    rows <- c(rows, list(as.data.frame(found$summary)[columns]))
  }
  do.call(rbind, rows)
}

for (path in list.files(arguments[2], "[.]case$", full.names = TRUE)) {
  answer <- get(arguments[1])(read.delim(path))
  write.table(answer, paste0(path, ".answer"), sep = "\t", row.names = FALSE, quote = FALSE)
}
