// An SIR whose log transmission is a weekly random walk that is pulled back, with negative-binomial counts.
// It is solved in scalars and in the logarithm of the infected, where one Runge-Kutta step a week is enough.
// The walk's own values are sampled: its standard steps give a thirtieth of the effective draws.
data {
  int weeks;
  array[weeks] int counts;
  real N;
  real gamma;
}
parameters {
  real log_beta;
  real log_I0;
  real log_rho;
  real<lower=0> drift;
  real log_pull;
  real<lower=0> noise;
  vector[weeks] walk;
}
transformed parameters {
  vector[weeks] Rt;
  vector[weeks] falls;
  {
    vector[weeks] beta = exp(walk);
    real s = 1 - exp(log_I0) / N;
    real log_i = log_I0 - log(N);
    for (week in 1:weeks) {
      real g1 = beta[week] * s;
      real f1 = g1 * exp(log_i);
      real g2 = beta[week] * (s - 3.5 * f1);
      real f2 = g2 * exp(log_i + 3.5 * (g1 - gamma));
      real g3 = beta[week] * (s - 3.5 * f2);
      real f3 = g3 * exp(log_i + 3.5 * (g2 - gamma));
      real g4 = beta[week] * (s - 7 * f3);
      falls[week] = 7.0 / 6 * (f1 + 2 * (f2 + f3) + g4 * exp(log_i + 7 * (g3 - gamma)));
      log_i += 7.0 / 6 * (g1 + 2 * (g2 + g3) + g4) - 7 * gamma;
      s -= falls[week];
      Rt[week] = beta[week] * s / gamma;
    }
  }
}
model {
  real decay = exp(-7 * exp(log_pull));
  real spread = drift / sqrt(2 * exp(log_pull));
  log_beta ~ normal(-1, 0.3);
  log_I0 ~ normal(8, 2);
  log_rho ~ normal(-5.8, 0.5);
  drift ~ exponential(sqrt(7) / 0.1);
  log_pull ~ normal(-log(70), 1.2);
  noise ~ exponential(1);
  walk[1] ~ normal(log_beta, spread);
  walk[2:] ~ normal(log_beta + decay * (walk[:weeks - 1] - log_beta), spread * sqrt(1 - square(decay)));
  counts ~ neg_binomial_2(exp(log_rho) * N * falls, 1 / noise);
}
