// The SIR of Grinsztajn, Semenova, Margossian and Riou, with two Runge-Kutta steps a day in place of ode_rk45.
functions {
  vector rates(vector y, real beta, real alpha) {
    real infections = beta * y[1] * y[2] / 763;
    return [-infections, infections - alpha * y[2]]';
  }
}
data {
  int days;
  array[days] int counts;
}
parameters {
  real<lower=0> beta;
  real<lower=0> alpha;
  real<lower=0> noise;
}
model {
  vector[2] y = [762, 1]';
  vector[days] in_bed;
  for (day in 1:days) {
    for (part in 1:2) {
      vector[2] k1 = rates(y, beta, alpha);
      vector[2] k2 = rates(y + 0.25 * k1, beta, alpha);
      vector[2] k3 = rates(y + 0.25 * k2, beta, alpha);
      y += (k1 + 2 * (k2 + k3) + rates(y + 0.5 * k3, beta, alpha)) / 12;
    }
    in_bed[day] = y[2];
  }
  beta ~ normal(2, 1);
  alpha ~ normal(0.4, 0.5);
  noise ~ exponential(5);
  counts ~ neg_binomial_2(in_bed, 1 / noise);
}
