// An SIR whose log transmission is a weekly random walk that is pulled back, with negative-binomial counts.
// It is solved in the logarithm of the infected, where one Runge-Kutta step a week is enough.
functions {
  vector rates(vector y, real beta, real gamma) {
    return [-beta * y[1] * exp(y[2]), beta * y[1] - gamma]';
  }
}
data {
  int weeks;
  array[weeks] int counts;
  real N;
  real gamma;
  int centred;  // the walk's own values are sampled, and not its standard steps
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
  real decay = exp(-7 * exp(log_pull));
  real spread = drift / sqrt(2 * exp(log_pull));
  real step = spread * sqrt(1 - square(decay));
  vector[weeks] Rt;
  vector[weeks] expected;
  {
    vector[2] y = [1 - exp(log_I0) / N, log_I0 - log(N)]';
    real u = 0;
    for (week in 1:weeks) {
      u = week == 1 ? spread * walk[1] : decay * u + step * walk[week];
      real beta = exp(centred ? walk[week] : log_beta + u);
      vector[2] k1 = rates(y, beta, gamma);
      vector[2] k2 = rates(y + 3.5 * k1, beta, gamma);
      vector[2] k3 = rates(y + 3.5 * k2, beta, gamma);
      vector[2] change = 7.0 / 6 * (k1 + 2 * (k2 + k3) + rates(y + 7 * k3, beta, gamma));
      y += change;
      expected[week] = -exp(log_rho) * N * change[1];
      Rt[week] = beta * y[1] / gamma;
    }
  }
}
model {
  log_beta ~ normal(-1, 0.3);
  log_I0 ~ normal(8, 2);
  log_rho ~ normal(-5.8, 0.5);
  drift ~ exponential(sqrt(7) / 0.1);
  log_pull ~ normal(-log(70), 1.2);
  noise ~ exponential(1);
  if (centred) {
    walk[1] ~ normal(log_beta, spread);
    walk[2:] ~ normal(log_beta + decay * (walk[:weeks - 1] - log_beta), step);
  } else {
    walk ~ std_normal();
  }
  counts ~ neg_binomial_2(expected, 1 / noise);
}
