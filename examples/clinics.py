"""Five clinics fit one sparse logistic model of breast tumours, and no clinic sees another's patients."""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from dnadmm import ConsensusClassifier


def main() -> tuple[ConsensusClassifier, float]:
    """Fit the model and print it. Return it with its accuracy on patients whom it has not seen."""
    data = load_breast_cancer()
    diagnosis = data.target_names[data.target]
    X, X_new, y, y_new = train_test_split(data.data, diagnosis, random_state=0)

    # Larger tumours go to other clinics than smaller ones, so no clinic's patients are typical.
    radius = X[:, 0]
    clinic = np.digitize(radius, np.quantile(radius, [0.2, 0.4, 0.6, 0.8]))

    model = ConsensusClassifier(l1=0.02, standardize=True, topology="ring").fit(X, y, sites=clinic)
    accuracy = model.score(X_new, y_new)

    print(f"{model.n_rounds_} rounds, and {accuracy:.1%} of new patients are classed correctly")
    for name, coefficient in zip(data.feature_names, model.coef_[0], strict=True):
        if coefficient:
            print(f"{name:>24} {coefficient:9.4f}")
    return model, accuracy


if __name__ == "__main__":
    main()
