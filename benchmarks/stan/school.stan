// The SIR of Grinsztajn, Semenova, Margossian and Riou, in scalars, with two Runge-Kutta steps a day for ode_rk45.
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
  real rate = beta / 763;
  real s = 762;
  real i = 1;
  vector[days] in_bed;
  for (day in 1:days) {
    for (part in 1:2) {
      real f1 = rate * s * i;
      real i2 = i + 0.25 * (f1 - alpha * i);
      real f2 = rate * (s - 0.25 * f1) * i2;
      real i3 = i + 0.25 * (f2 - alpha * i2);
      real f3 = rate * (s - 0.25 * f2) * i3;
      real i4 = i + 0.5 * (f3 - alpha * i3);
      real fall = (f1 + 2 * (f2 + f3) + rate * (s - 0.5 * f3) * i4) / 12;
      s -= fall;
      i += fall - alpha * (i + 2 * (i2 + i3) + i4) / 12;
    }
    in_bed[day] = i;
  }
  beta ~ normal(2, 1);
  alpha ~ normal(0.4, 0.5);
  noise ~ exponential(5);
  counts ~ neg_binomial_2(in_bed, 1 / noise);
}
