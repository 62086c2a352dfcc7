"""The simulator's routes."""

from django.urls import path

from portal.simulator import views

urlpatterns = [
    path("simulator/<int:patient_id>/", views.page, name="simulator"),
    path("simulator/<int:patient_id>/verdicts/", views.live, name="simulator-verdicts"),
    path("simulator/<int:patient_id>/step/", views.step, name="simulator-step"),
    path("simulator/<int:patient_id>/restore/", views.restore, name="simulator-restore"),
]
